// Takes the place of a Go template's main.go: it speaks the agent's host protocol instead of gRPC.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"sync"
	"sync/atomic"
	"syscall"
)

type request struct {
	Type            string            `json:"type"`
	ID              int64             `json:"id"`
	TransactionJSON string            `json:"transaction_json"`
	EnvVars         map[string]string `json:"env_vars"`
	Secrets         map[string]string `json:"secrets"`
	reply
}

type reply struct {
	Call      int64   `json:"call"`
	ValueJSON *string `json:"value_json"`
	Entries   []Entry `json:"entries"`
	Key       string  `json:"idempotency_key"`
	Error     *string `json:"error"`
}

// Entry is a key of the state, with its value as JSON.
type Entry struct {
	Key       string `json:"key"`
	ValueJSON string `json:"value_json"`
}

type message = map[string]any

type idKey struct{}
type stepKey struct{}

// Retry marks an error as one after which the transaction is tried again, up to max_attempts.
type Retry struct{ error }

var (
	sending sync.Mutex
	replies = json.NewEncoder(os.NewFile(4, "replies"))
	cancels sync.Map
	// The calls for state and steps that wait for their replies, by number.
	calls    sync.Map
	lastCall int64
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

func callState(ctx context.Context, call message) (reply, error) {
	return callAgent(ctx, "state", call)
}

func callAgent(ctx context.Context, kind string, call message) (reply, error) {
	if name := ctx.Value(stepKey{}); name != nil {
		return reply{}, fmt.Errorf("%s cannot be used inside the action of the step %q", kind, name)
	}
	number, answered := atomic.AddInt64(&lastCall, 1), make(chan reply, 1)
	calls.Store(number, answered)
	call["type"], call["id"], call["call"] = kind, ctx.Value(idKey{}), number
	send(call)
	r := <-answered
	if r.Error != nil {
		return r, errors.New(*r.Error)
	}
	return r, nil
}

// Get reads a key of the state into value, and leaves value as it is if there is none.
func Get(ctx context.Context, key string, value any) (found bool, err error) {
	r, err := callState(ctx, message{"op": "get", "key": key})
	if err != nil || r.ValueJSON == nil {
		return false, err
	}
	return true, json.Unmarshal([]byte(*r.ValueJSON), value)
}

// Set writes a key. Other transactions see it only if this one succeeds.
func Set(ctx context.Context, key string, value any) error {
	text, err := json.Marshal(value)
	if err == nil {
		_, err = callState(ctx, message{"op": "set", "key": key, "value_json": string(text)})
	}
	return err
}

// Delete removes a key.
func Delete(ctx context.Context, key string) error {
	_, err := callState(ctx, message{"op": "delete", "key": key})
	return err
}

// List gives up to limit entries whose keys start with prefix and stand after the key after, which may be empty.
func List(ctx context.Context, prefix, after string, limit int) ([]Entry, error) {
	r, err := callState(ctx, message{"op": "list", "prefix": prefix, "after": after, "limit": limit})
	return r.Entries, err
}

// Step calls action, unless an earlier attempt has stored its value, and reads the stored value into value.
// An error of the action comes back as a Retry.
func Step(ctx context.Context, name string, value any, action func(ctx context.Context, key string) (any, error)) error {
	r, err := callAgent(ctx, "step", message{"op": "begin", "name": name})
	if err == nil && r.Key != "" {
		end := message{"op": "store", "name": name}
		if result, failure := action(context.WithValue(ctx, stepKey{}, name), r.Key); failure != nil {
			callAgent(ctx, "step", message{"op": "fail", "name": name})
			return Retry{failure}
		} else if text, failure := json.Marshal(result); failure != nil {
			end["op"], end["error"] = "lose", failure.Error()
		} else {
			end["value_json"] = string(text)
		}
		r, err = callAgent(ctx, "step", end)
	}
	if err != nil || r.ValueJSON == nil {
		return err
	}
	return json.Unmarshal([]byte(*r.ValueJSON), value)
}

func run(ctx context.Context, r request) {
	answer := message{"type": "answer", "id": r.ID}
	defer func() {
		if cause := recover(); cause != nil {
			answer["error"], answer["threw"] = fmt.Sprint("panic: ", cause), true
		}
		if cancel, ok := cancels.LoadAndDelete(r.ID); ok {
			cancel.(context.CancelFunc)()
		}
		send(answer)
	}()
	result := Process(ctx, r.TransactionJSON, r.EnvVars, r.Secrets)
	if result.Error != nil {
		answer["error"], answer["threw"] = result.Error.Error(), errors.As(result.Error, &Retry{})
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
		case "reply":
			if answered, ok := calls.LoadAndDelete(r.Call); ok {
				answered.(chan reply) <- r.reply
			}
		case "abort":
			if cancel, ok := cancels.Load(r.ID); ok {
				cancel.(context.CancelFunc)()
			}
		case "recall":
			send(message{"type": "recalled"})
		}
	}
}
