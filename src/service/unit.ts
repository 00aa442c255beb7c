import type { Plan } from "./plan.ts";

/** systemd's quoting for one word: C escapes in double quotes, with its own % doubled. */
function quote(word: string): string {
  if (/^[\w@+=:,./-]+$/.test(word)) return word;
  const hex = (character: string) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
  return `"${word
    .replace(/["\\]/g, "\\$&")
    .replace(/\p{Cc}/gu, hex)
    .replaceAll("%", "%%")}"`;
}

export function renderUnit({ places, args, dataDir, graceSeconds, worker }: Plan): string {
  const command = [places.executable, ...args].map((word) => quote(word).replaceAll("$", "$$$$")).join(" ");
  return `# Written by \`agent service install\`, which replaces it. Make your own changes with: systemctl edit ${places.unit}
[Unit]
Description=Smart contract ${worker ? "worker" : "agent"} for Dragonchain Prime (${places.unit})
After=network.target
StartLimitIntervalSec=0

[Service]
Type=notify
ExecStart=${command}
ExecReload=kill -HUP $MAINPID
WorkingDirectory=${places.contract}
Restart=always
RestartSec=2
# 78 is a config or contract that cannot be loaded, which no restart will mend.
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
