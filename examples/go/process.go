package main

import (
	"context"
	"encoding/json"
	"errors"
	"strconv"
)

// ProcessResult and Process have the shape of the Go template's: put your own in their place.
type ProcessResult struct {
	Data          any
	OutputToChain bool
	Error         error
}

func Process(ctx context.Context, txJSON string, envVars, secrets map[string]string) ProcessResult {
	var tx struct {
		Payload struct {
			To     string
			Amount int64
		}
	}
	if err := json.Unmarshal([]byte(txJSON), &tx); err != nil {
		return ProcessResult{Error: err}
	}
	to, amount := tx.Payload.To, tx.Payload.Amount
	if amount <= 0 {
		return ProcessResult{Error: errors.New("amount must be a whole number above 0")}
	}
	percent, err := strconv.ParseInt(envVars["SC_ENV_FEE_PERCENT"], 10, 64)
	if err != nil {
		percent = 1
	}

	var received int64
	if _, err := Get(ctx, to, &received); err != nil {
		return ProcessResult{Error: err}
	}
	if err := Set(ctx, to, received+amount); err != nil {
		return ProcessResult{Error: err}
	}

	Logf(ctx, "sending %d to %s", amount, to)
	return ProcessResult{Data: map[string]any{"to": to, "amount": amount, "fee": amount * percent / 100}, OutputToChain: true}
}
