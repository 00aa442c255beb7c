# `agent test` runs these. Each input is a payload, or a whole transaction.
cases:
  - name: a transfer pays a fee of 1%
    input: { to: alice, amount: 2500 }
    expect:
      result: { to: alice, amount: 2500, fee: 25 }
      output_to_chain: true
      logs: sending 2500 to alice

  - name: the fee comes from a variable
    input: { to: bob, amount: 1000 }
    env: { SC_ENV_FEE_PERCENT: 3 }
    expect:
      result_contains: { fee: 30 }

  - name: an amount of zero is refused
    input: { to: alice, amount: 0 }
    expect:
      error: amount must be
