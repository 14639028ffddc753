// Package tap lets the client's own sub-packages call the server about a file
// that they open, without the client exporting that to everyone.
package tap

import (
	"context"

	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
)

// Tap is filled in by an Open whose context carries it.
type Tap struct {
	Files  wire.FilesClient
	Handle string
}

type key struct{}

// With returns a context that carries t.
func With(ctx context.Context, t *Tap) context.Context { return context.WithValue(ctx, key{}, t) }

// Fill does nothing if ctx carries none.
func Fill(ctx context.Context, with Tap) {
	if t, ok := ctx.Value(key{}).(*Tap); ok {
		*t = with
	}
}
