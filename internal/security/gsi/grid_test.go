package gsi

import (
	"bytes"
	"os"
	"strings"
	"testing"

	"github.com/rs/zerolog"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/security/gsi/gsitest"
)

type options = gsitest.ProxyOptions

const ann Subject = gsitest.Base + "/CN=Ann"

// grid is a site with one user, whose keys are ECDSA for speed.
type grid struct {
	*gsitest.PKI
	site *Site
	user *gsitest.Holder
	log  bytes.Buffer
}

func newGrid(t testing.TB) *grid {
	g := &grid{PKI: must(gsitest.New(t.TempDir()))}
	g.site = must(OpenSite(g.Dir, zerolog.New(zerolog.SyncWriter(&g.log)).Level(zerolog.InfoLevel)))
	g.user = must(g.CA.Issue(string(ann)))
	return g
}

// must and do stop a test whose setting-up has failed.
func must[T any](value T, err error) T {
	do(err)
	return value
}

func do(err error) {
	if err != nil {
		panic(err)
	}
}

func write(path, text string) { do(os.WriteFile(path, []byte(text), 0o600)) }

// proxy signs one proxy below another for each of the options.
func proxy(h *gsitest.Holder, each ...options) *gsitest.Holder {
	for _, o := range each {
		o.ECDSA = true
		h = must(h.Proxy(o))
	}
	return h
}

func credential(h *gsitest.Holder) *Credential { return must(ParseCredential(must(h.PEM()))) }

// expect wants no error if why is empty, and otherwise a refusal that says why.
func expect(t testing.TB, err error, why string) {
	t.Helper()
	if why == "" && err != nil {
		t.Fatalf("refused: %v", err)
	}
	if why != "" && (!fault.Is(err, fault.Unauthenticated) || !strings.Contains(fault.Message(err), why)) {
		t.Fatalf("got %v; want a refusal that says %q", err, why)
	}
}
