// Package kv is the small transactional key-value interface on which all
// metadata rests. It knows neither what is stored nor what stores it.
package kv

import (
	"context"
	"errors"
)

// MaxKey is the length of the longest key, in bytes. No key is empty.
const MaxKey = 8192

// ErrStop ends a scan with no error, when the function given to Scan returns it.
var ErrStop = errors.New("stop the scan")

// Store is an ordered map whose transactions are serialisable. It is safe for
// concurrent use. A transaction's function must not call the store, nor use
// its Reader or Txn from several goroutines or after it has returned.
type Store interface {
	// View runs fn once, on one snapshot that holds every Update that has
	// returned, and perhaps some whose last sync is under way. It returns fn's
	// error.
	View(ctx context.Context, fn func(Reader) error) error

	// Update runs fn and applies all its writes, or none if fn fails. When it
	// returns nil they are durable.
	//
	// fn may run more than once and on another goroutine, so it must be quick
	// and have no effect that a second run would not replace.
	//
	// Once fn has been accepted for commit, Update waits and reports the true
	// outcome even if ctx ends: a context's error means that nothing changed.
	// Only a failure of the storage itself leaves the outcome unknown.
	Update(ctx context.Context, fn func(Txn) error) error

	// Close waits for transactions under way. Later ones fail with
	// fault.Unavailable. It may be called again.
	Close() error
}

type localReads struct{}

// WithLocalReads lets a store that several servers take turns to lead answer
// without the round trip that proves that this one still leads. Such a read sees
// every Update made here, but not those of a server that has just taken over.
// Writes are checked as always.
//
// It is exact after an ordinary transaction in the same request. Otherwise it is
// for reads whose result reaches no client without a later ordinary transaction.
func WithLocalReads(ctx context.Context) context.Context {
	return context.WithValue(ctx, localReads{}, true)
}

// ReadsLocally reports whether ctx comes from WithLocalReads.
func ReadsLocally(ctx context.Context) bool { return ctx.Value(localReads{}) != nil }

// Reader reads within a transaction. The bytes that it hands out must not be
// changed, and are valid only until the transaction's function returns.
type Reader interface {
	// Get returns nil for a key that is not there. An empty value is not nil.
	Get(key []byte) ([]byte, error)

	// Scan calls fn, in byte order, for each key that begins with prefix and is
	// greater than after, which is a whole key or empty. It ends at fn's first
	// error. fn may read and write; the scan does not see those writes.
	Scan(prefix, after []byte, fn func(key, value []byte) error) error
}

// Txn reads and writes, and sees its own writes.
type Txn interface {
	Reader
	// Put copies key and value. A key that is empty or longer than MaxKey is
	// fault.Invalid.
	Put(key, value []byte) error
	// Delete of a key that is not there does nothing.
	Delete(key []byte) error
}
