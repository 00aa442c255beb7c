# The state carries from each case to the next.
cases:
  - name: a payload with no sender mints
    input: { to: alice, amount: 100 }
    expect:
      result: { to: alice, balance: 100 }

  - name: a transfer moves the amount
    input: { from: alice, to: bob, amount: 30 }
    expect:
      state: { alice: 70, bob: 30 }

  - name: an overdraft is refused, and changes nothing
    input: { from: bob, to: carol, amount: 31 }
    expect:
      error: bob has 30
      state: { bob: 30, carol: null }

  - name: a transfer to oneself changes nothing
    input: { from: bob, to: bob, amount: 30 }
    expect:
      state: { bob: 30 }

  - name: a balance keeps every digit
    state: { whale: 123456789012345678901234567890 }
    input: { from: whale, to: bob, amount: 1 }
    expect:
      state: { whale: 123456789012345678901234567889, bob: 31 }
