import { NOTE_KEY } from "./installed.ts";
import type { Plan } from "./plan.ts";
import { quote } from "./unit-syntax.ts";

export function renderUnit({ places, configPath, args, dataDir, graceSeconds, worker, note }: Plan): string {
  const command = (words: readonly string[]) =>
    [places.executable, ...words].map((word) => quote(word).replaceAll("$", "$$$$")).join(" ");
  return `# Written by \`agent service install\`, which replaces it. Make your own changes with: systemctl edit ${places.unit}
[Unit]
Description=Smart contract ${worker ? "worker" : "agent"} for Dragonchain Prime (${places.unit})
After=network.target
StartLimitIntervalSec=0
# systemd passes over this line. It tells the agent's commands what the service runs, even while its config is broken.
${NOTE_KEY}=${quote(JSON.stringify(note))}

[Service]
Type=notify
ExecStart=${command(args)}
# This waits for the outcome, and fails if the reload is refused.
ExecReload=${command(["reload", "--config", configPath])}
WorkingDirectory=${places.contract}
Restart=always
RestartSec=2
# 78 is a config or contract that cannot be loaded, which no restart will mend. A contract that fails as it starts gives 75.
RestartPreventExitStatus=78
TimeoutStartSec=180
WatchdogSec=30
WatchdogSignal=SIGKILL
# Only the agent gets SIGTERM, so that its contract can finish what is running.
KillMode=mixed
TimeoutStopSec=${graceSeconds === 0 ? "infinity" : Math.ceil(graceSeconds) + 10}
# A contract that runs out of memory must not take the agent with it.
OOMPolicy=continue
# A core dump would hold the key and the secrets.
LimitCORE=0

User=${places.unit}
Group=${places.unit}
UMask=0077
StateDirectory=${places.unit}
StateDirectoryMode=0700
CacheDirectory=${places.unit}
CacheDirectoryMode=0700
Environment=HOME=/var/cache/${places.unit}
${dataDir === places.state ? "" : `ReadWritePaths=${quote(dataDir)}\n`}
# MemoryDenyWriteExecute and LimitAS are left out: each silently turns off the JavaScript JIT.
CapabilityBoundingSet=
NoNewPrivileges=yes
LockPersonality=yes
PrivateDevices=yes
PrivateTmp=yes
ProtectClock=yes
ProtectControlGroups=yes
ProtectHome=yes
ProtectHostname=yes
ProtectKernelLogs=yes
ProtectKernelModules=yes
ProtectKernelTunables=yes
ProtectProc=invisible
ProtectSystem=strict
RemoveIPC=yes
RestrictAddressFamilies=AF_INET AF_INET6 AF_UNIX AF_NETLINK
RestrictNamespaces=yes
RestrictRealtime=yes
RestrictSUIDSGID=yes
SystemCallArchitectures=native
SystemCallErrorNumber=EPERM
SystemCallFilter=@system-service
SystemCallFilter=~@privileged @resources

[Install]
WantedBy=multi-user.target
`;
}
