contract: notary.sh
contract_kind: stdin
