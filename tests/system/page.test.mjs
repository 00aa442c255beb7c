import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { test } from "node:test";
import { chromium } from "playwright-core";
import { Folder, PUPPET } from "../support/agent.mjs";
import { startDev } from "../support/dev.mjs";
import { STATE_MODULE } from "../support/state.mjs";
import { STEP_MODULE } from "../support/steps.mjs";
import { until } from "../support/wait.mjs";

test("the dev page, by keyboard", async (t) => {
  const folder = new Folder(PUPPET);
  const { dev, url, send } = await startDev(t, folder);
  const browser = await chromium.launch({
    executablePath: execFileSync("sh", ["-c", "command -v chromium"], { encoding: "utf8" }).trim(),
  });
  t.after(() => browser.close());
  const page = await browser.newPage();
  const problems = [];
  page.on("pageerror", (error) => problems.push(error.message));
  page.on("request", (request) => request.url().startsWith(url) || problems.push(request.url()));
  await page.goto(url);

  const shows = (selector, text) => page.locator(selector).filter({ hasText: text }).first().waitFor();
  const newest = "#rows li:first-child";
  const tabTo = async (locator) => {
    for (let presses = 0; !(await locator.evaluate((element) => element === document.activeElement)); presses++) {
      assert.ok(presses < 40, "Tab does not reach it");
      await page.keyboard.press("Tab");
    }
  };
  const press = async (name) => {
    await tabTo(page.getByRole("button", { name, exact: true }).first());
    await page.keyboard.press("Enter");
  };
  const type = async (text) => {
    await tabTo(page.getByLabel("Payload"));
    await page.keyboard.press("Control+A");
    await page.keyboard.insertText(text);
    await page.keyboard.press("Control+Enter");
  };

  await t.test("sends a payload, shows result and logs as text, and sends it again", async () => {
    await shows("#link", "Connected");
    await type('{"act": "echo", "data": "<img src=x>", "log": "<b>hi</b>"}');
    await shows(`${newest} [data-field=result]`, "<img src=x>");
    await shows(`${newest} [data-field=logs]`, "<b>hi</b>");
    await press("Send again");
    await until(async () => (await page.locator("#rows li[data-status=succeeded]").count()) === 2);
    assert.deepEqual([await page.locator("#rows img, #rows b").count(), folder.starts.length], [0, 2]);
  });

  await t.test("places a fault in the JSON, and shows what others send", async () => {
    await type('{\n "a": }');
    await shows("#problem", "Line 2, column 7");
    await send({ act: "fail" });
    await shows(newest, /failed\s+told to fail/);
  });

  for (const [button, state] of [
    ["Cut link"],
    ["Drop silently", "Silently dropped"],
    ["Restart Prime", "Prime is restarting"],
  ]) {
    await t.test(`shows recovery and re-delivery after ${button}`, async () => {
      const runs = folder.starts.length + 1;
      await type(JSON.stringify({ until: button }));
      await until(() => folder.starts.length === runs);
      await press(button);
      if (state) await shows("#link", state);
      await shows(newest, "delivered 2 times");
      folder.write(button);
      await shows(`${newest} [data-field=status]`, "succeeded");
      assert.equal(folder.starts.length, runs);
    });
  }

  await t.test("shows the state and each transaction's writes as text, and resets it", async () => {
    folder.write("process.js", STATE_MODULE.files["process.js"]);
    await shows("#notes", "reloaded");
    await type('{"calls": [["set", "<img src=x>", "<b>5</b>"]]}');
    await shows(`${newest} [data-field=writes]`, '"<img src=x>": (nothing) → "<b>5</b>"');
    await shows("#entries", '<img src=x>"<b>5</b>"');
    assert.equal(await page.locator("main img, main b").count(), 0);
    await press("Reset state");
    await shows("#state-count", "No keys");
  });

  await t.test("shows a transaction's steps, with their times", async () => {
    const reloads = () => dev.output.split("reloaded").length;
    const before = reloads();
    folder.write("process.js", STEP_MODULE.files["process.js"]);
    await until(() => reloads() > before);
    await type('{"steps": "charge ship"}');
    await shows(`${newest} [data-field=history]`, /\d ms.*step "charge"[\s\S]*step "ship"/);
  });

  await t.test("shows a syntax error, follows light and dark, and loads nothing from elsewhere", async () => {
    folder.write("process.js", "let = = 1");
    await shows("#fault", "The last good version goes on");
    const backgrounds = [];
    for (const colorScheme of ["light", "dark"]) {
      await page.emulateMedia({ colorScheme });
      backgrounds.push(
        await page.evaluate(() => Number(getComputedStyle(document.body).backgroundColor.match(/\d+/)[0])),
      );
    }
    assert.deepEqual([backgrounds[0] > 200, backgrounds[1] < 50, problems], [true, true, []]);
  });
});
