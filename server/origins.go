package server

import (
	"context"
	"crypto/tls"
	"io"
	"os"

	"github.com/gleaner-grid/gleaner/internal/chunk/pages"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/core/ranges"
	"github.com/gleaner-grid/gleaner/internal/protocol/origin"
	"github.com/gleaner-grid/gleaner/internal/security/gsi"
)

func (s *lead) openOrigins() (*origin.Client, error) {
	allowed, err := origin.ParsePrefixes(s.settings.Origins)
	var grid origin.Grid
	if s.site != nil {
		grid = s.logInToGrid
	}
	client := origin.New(allowed, grid)
	s.later(client.Close)
	return client, err
}

// logInToGrid reads the proxy each time, since something else renews it.
func (s *lead) logInToGrid(host string, exchange func([]byte) ([]byte, error)) (*gsi.Initiator, error) {
	if s.settings.OriginProxy == "" {
		return s.site.Initiate(s.site.HostCertificate(), host, exchange)
	}
	text, err := os.ReadFile(s.settings.OriginProxy)
	if err != nil {
		return nil, fault.New(fault.Unavailable, "the server cannot read its --origin-proxy")
	}
	proxy, err := gsi.ParseCredential(text)
	if err != nil {
		return nil, err
	}
	return s.site.Initiate(&tls.Certificate{Certificate: proxy.Chain, PrivateKey: proxy.Key}, host, exchange)
}

func (c copier) Pull(ctx context.Context, handle core.Handle, file origin.Info, chunks []core.Chunk) error {
	return c.origins.Pull(ctx, c.chunks.Session(c.broker, handle), file, chunks)
}

func (c copier) Download(ctx context.Context, handle core.Handle, file origin.Info, chunkSize core.Bytes) error {
	body, err := c.origins.Open(ctx, file, ranges.Range{End: file.Size})
	if err != nil {
		return err
	}
	defer body.Close()
	w := c.chunks.Session(c.broker, handle).NewWriter(ctx, chunkSize)
	buffer := make([]byte, pages.Size)
	for offset := core.Bytes(0); err == nil; {
		var n int
		n, err = body.Read(buffer)
		if writeErr := w.WriteAt(buffer[:n], offset); writeErr != nil {
			err = writeErr
		}
		offset += core.Bytes(n)
	}
	if closeErr := w.Close(); err == io.EOF { //nolint:errorlint // as io.Reader has it
		return closeErr
	}
	return err
}
