// Takes the place of a Go template's main.go: it speaks the agent's host protocol instead of gRPC.
package main

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"sync"
	"syscall"
)

type request struct {
	Type            string            `json:"type"`
	ID              int64             `json:"id"`
	TransactionJSON string            `json:"transaction_json"`
	EnvVars         map[string]string `json:"env_vars"`
	Secrets         map[string]string `json:"secrets"`
}

type message = map[string]any

type idKey struct{}

var (
	sending sync.Mutex
	replies = json.NewEncoder(os.NewFile(4, "replies"))
	cancels sync.Map
)

func send(m message) {
	sending.Lock()
	defer sending.Unlock()
	if replies.Encode(m) != nil {
		os.Exit(1)
	}
}

// Logf adds a line to the logs of the transaction that ctx belongs to.
func Logf(ctx context.Context, format string, args ...any) {
	send(message{"type": "log", "id": ctx.Value(idKey{}), "text": fmt.Sprintf(format, args...) + "\n"})
}

func run(ctx context.Context, r request) {
	answer := message{"type": "answer", "id": r.ID}
	defer func() {
		if cause := recover(); cause != nil {
			answer["error"] = fmt.Sprint("panic: ", cause)
		}
		if cancel, ok := cancels.LoadAndDelete(r.ID); ok {
			cancel.(context.CancelFunc)()
		}
		send(answer)
	}()
	result := Process(ctx, r.TransactionJSON, r.EnvVars, r.Secrets)
	if result.Error != nil {
		answer["error"] = result.Error.Error()
	} else if data, err := json.Marshal(result.Data); err != nil {
		answer["error"] = "the result cannot be written as JSON: " + err.Error()
	} else {
		answer["result_json"], answer["output_to_chain"] = string(data), result.OutputToChain
	}
}

func main() {
	syscall.CloseOnExec(3)
	syscall.CloseOnExec(4)
	requests := json.NewDecoder(os.NewFile(3, "requests"))
	send(message{"type": "ready", "protocol": 1})
	for {
		var r request
		if requests.Decode(&r) != nil {
			return
		}
		switch r.Type {
		case "run":
			ctx, cancel := context.WithCancel(context.WithValue(context.Background(), idKey{}, r.ID))
			cancels.Store(r.ID, cancel)
			go run(ctx, r)
		case "abort":
			if cancel, ok := cancels.Load(r.ID); ok {
				cancel.(context.CancelFunc)()
			}
		case "recall":
			send(message{"type": "recalled"})
		}
	}
}
