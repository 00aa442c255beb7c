contract: process.ts
# Transfers between other accounts run side by side. The results are the same without this line.
order_by: [payload.from, payload.to]
secret_in_result: block

contexts:
  python:
    contract: process.py
