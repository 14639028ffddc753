package mount

import (
	"context"

	"github.com/gleaner-grid/gleaner/client"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// Serve fails, since Windows has no FUSE.
func Serve(context.Context, *client.Client, string, Options) error {
	return fault.New(fault.Unsupported, "Windows has no FUSE; use `gleaner cp`")
}
