name: release
on:
  push:
    tags: ["v*"]
permissions:
  contents: write
jobs:
  release:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with: { node-version: 20 }
      - run: npm run check && npm test
      - run: npm run release
      # `deno compile` downloads its runtime, so this executable can only be built where there is a network.
      - name: Build and try the Deno executable
        run: |
          npx deno task compile
          dist/agent-deno test examples/tests.yaml --contract examples/typescript/process.ts
          archive="prime-agent-${GITHUB_REF_NAME#v}-linux-x64-deno-experimental.tar.gz"
          tar -czf "dist/release/$archive" LICENSE README.md -C dist agent-deno
          echo "| \`$archive\` | One example, with no stream |" >>dist/release-notes.md
          cd dist/release && sha256sum "$archive" >>SHA256SUMS
      - run: gh release create "$GITHUB_REF_NAME" dist/release/* --notes-file dist/release-notes.md --generate-notes
        env:
          GH_TOKEN: ${{ github.token }}
