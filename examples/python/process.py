import json
from dataclasses import dataclass
from typing import Any, Dict, Optional


@dataclass
class ProcessResult:
    data: Any = None
    output_to_chain: bool = False
    error: Optional[str] = None


def process(tx_json: str, env_vars: Dict[str, str], secrets: Dict[str, str]) -> ProcessResult:
    payload = json.loads(tx_json)["payload"]
    to, amount = payload.get("to"), payload.get("amount")
    if not isinstance(to, str):
        return ProcessResult(error="to must be a name")
    if type(amount) is not int or amount <= 0:
        return ProcessResult(error="amount must be a whole number above 0")

    print(f"sending {amount} to {to}")
    fee = amount * int(env_vars.get("SC_ENV_FEE_PERCENT", 1)) // 100
    return ProcessResult(data={"to": to, "amount": amount, "fee": fee}, output_to_chain=True)
