package client

import (
	"context"
	"errors"
	"io"

	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
)

// ImportOptions may be nil or zero.
type ImportOptions struct {
	// Recursive allows a directory whose URL does not end in a slash.
	Recursive bool
	// Lazy makes the names, and leaves each file to be fetched when it is first read.
	Lazy bool
	// Refresh replaces a file even if its origin shows no change.
	Refresh bool
	// Report, if not nil, is called for each file.
	Report func(Imported)
}

// Imported is the outcome for one file. Cached is how much of it benefactors hold.
type Imported struct {
	Name         string
	Size, Cached int64
	Err          error
}

// Import has the store cache a file, or the content of a directory, from a URL
// that its operator has allowed. It goes on past a file that fails, and returns the first error.
func (c *Client) Import(ctx context.Context, url, name string, options *ImportOptions) error {
	if options == nil {
		options = &ImportOptions{}
	}
	var first error
	_, err := call(ctx, c, "import", name, func(l *login) (*wire.Imported, error) {
		request := &wire.ImportRequest{Url: url, Path: []byte(name), Recursive: options.Recursive, Lazy: options.Lazy, Refresh: options.Refresh}
		stream, err := l.files.Import(ctx, request)
		for err == nil {
			var r *wire.Imported
			if r, err = stream.Recv(); err == nil {
				file := Imported{string(r.GetPath()), r.GetSize(), r.GetCached(), c.pathError(ctx, "import", string(r.GetPath()), r.GetFault().Err())}
				if first == nil {
					first = file.Err
				}
				if options.Report != nil {
					options.Report(file)
				}
			}
		}
		if errors.Is(err, io.EOF) {
			err = nil
		}
		return nil, err
	})
	if err != nil {
		return err
	}
	return first
}
