package durable_test

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/gleaner-grid/gleaner/durable"
	"github.com/gleaner-grid/gleaner/durable/backend"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

func TestTapeURLs(t *testing.T) {
	program := filepath.ToSlash(filepath.Join(t.TempDir(), "hsm"))
	b, err := durable.OpenBackend("tape:/"+strings.TrimPrefix(program, "/"), t.TempDir())
	if _, archive := b.(backend.Archive); !archive || b.String() != "tape:"+program || !backend.TraitsOf(b).Sequential {
		t.Errorf("got %v, %v", b, err)
	}
	for _, location := range []string{"tape:", "tape:hsm", "tape://bin/hsm"} {
		if _, err := durable.OpenBackend(location, t.TempDir()); !fault.Is(err, fault.Invalid) {
			t.Errorf("%s gives %v", location, err)
		}
	}
}
