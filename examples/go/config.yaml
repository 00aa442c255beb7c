# Build it first: go build -o contract *.go
contract: contract
contract_kind: host
