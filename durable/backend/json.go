package backend

import (
	"bytes"
	"context"
	"encoding/json"
	"io"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

const maxJSON = 64 * core.KiB

// ReadJSON reads a small object.
func ReadJSON[T any](ctx context.Context, b Backend, name string) (value T, err error) {
	body, err := b.Get(ctx, name, 0, ToEnd)
	if err != nil {
		return value, err
	}
	defer body.Close()
	text, err := io.ReadAll(io.LimitReader(body, int64(maxJSON)))
	if err != nil {
		return value, err
	}
	if err := json.Unmarshal(text, &value); err != nil {
		return value, fault.Wrap(fault.Corrupt, err, "%s in %s is damaged", name, b)
	}
	return value, nil
}

// WriteJSON writes a small object.
func WriteJSON[T any](ctx context.Context, b Backend, name string, value T) error {
	text, err := json.Marshal(value)
	if err != nil {
		return err
	}
	text = append(text, '\n')
	return b.Put(ctx, name, core.Bytes(len(text)), func(context.Context) (io.ReadCloser, error) {
		return io.NopCloser(bytes.NewReader(text)), nil
	})
}
