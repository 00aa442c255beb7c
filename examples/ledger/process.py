"""The twin of process.ts. `--context python` runs it, on the same state."""
from __future__ import annotations

import json
from typing import Any


def process(tx_json: str, env_vars: dict[str, str], secrets: dict[str, str], context: Any) -> dict[str, Any]:
    """A token ledger. A payload with no `from` mints; a real one would first check who may mint and who may spend."""
    payload = json.loads(tx_json).get("payload")
    fields = payload if isinstance(payload, dict) else {}
    sender, to, amount = fields.get("from"), fields.get("to"), fields.get("amount")
    amount = int(amount) if isinstance(amount, float) and amount.is_integer() else amount
    if not is_account(to) or ("from" in fields and not is_account(sender)) or type(amount) is not int or amount < 1:
        return {"error": 'a transfer looks like {"from": "alice", "to": "bob", "amount": 30}'}

    state = context.state
    if sender is not None:
        funds = state.get(sender, 0)
        if funds < amount:
            return {"error": f"{sender} has {funds}, and cannot send {amount}"}
        state.set(sender, funds - amount)
    balance = state.get(to, 0) + amount
    state.set(to, balance)
    return {"data": {"to": to, "balance": balance}, "output_to_chain": True}


def is_account(name: object) -> bool:
    return isinstance(name, str) and name != ""
