# Prometheus rules for agents and workers scraped as the job "prime-agent".
# Prime queues while an agent is away, so a short outage is no reason to wake anybody.
groups:
  - name: prime-agent
    rules:
      - alert: PrimeAgentDown
        expr: up{job="prime-agent"} == 0
        for: 5m
        labels: { severity: page }
        annotations: { summary: "The agent does not answer" }

      - alert: PrimeAgentDisconnected
        # Not `== 0` with `for`: a stream that comes up for a moment now and then would reset that.
        expr: avg_over_time(prime_agent_link_up[15m]) < 0.5
        for: 10m
        labels: { severity: page }
        annotations: { summary: "No stream to Prime; /readyz says why" }

      - alert: PrimeAgentCannotWork
        expr: prime_agent_journal_usable == 0 or prime_agent_contract_usable == 0
        for: 5m
        labels: { severity: page }
        annotations: { summary: "The disk is full, or the contract cannot be started; /readyz says which" }

      - alert: PrimeAgentTransactionStuck
        # Keep this above transaction_timeout_seconds, and above the rests that max_attempts allows.
        expr: prime_agent_oldest_unanswered_seconds > 900
        for: 5m
        labels: { severity: page }
        annotations:
          { summary: "A transaction has had no answer for 15 minutes; `agent status` says what it waits for" }

      - alert: PrimeAgentLeftPaused
        expr: prime_agent_paused == 1
        for: 1h
        labels: { severity: ticket }
        annotations: { summary: "The agent has been paused for an hour; `agent resume` ends that" }

      - alert: PrimeAgentTransactionsFailing
        expr: |
          sum without (outcome) (rate(prime_agent_transactions_total{outcome="failed"}[15m]))
            / sum without (outcome) (rate(prime_agent_transactions_total[15m])) > 0.1
        for: 15m
        labels: { severity: ticket }
        annotations: { summary: "Over a tenth of transactions fail; see `agent journal list --failed`" }

      - alert: PrimeAgentContractCrashing
        expr: increase(prime_agent_host_restarts_total[30m]) > 5
        labels: { severity: ticket }
        annotations: { summary: "The contract's process keeps dying or timing out" }

      - alert: PrimeAgentReloadRefused
        expr: prime_agent_last_reload_failed == 1
        for: 30m
        labels: { severity: ticket }
        annotations: { summary: "The files on disk were not taken up, and may not survive the next restart" }
