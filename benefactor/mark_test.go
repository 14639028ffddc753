package benefactor

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
)

func TestTheMarkThatIsKept(t *testing.T) {
	var k markKeeper
	at := func(era string, change uint64) *wire.Mark { return &wire.Mark{Era: []byte(era), Change: change} }
	for i, step := range []struct {
		fingerprint string
		heard       *wire.Mark
		want        string
	}{
		{"old", at("a", 5), "a5"},
		{"old", at("a", 3), "a5"},
		{"old", nil, "a5"},
		{"old", at("b", 1), "b1"},
		{"new", nil, "0"},
		{"new", at("c", 2), "c2"},
	} {
		k.update(step.fingerprint, step.heard)
		if got := fmt.Sprintf("%s%d", k.show().GetEra(), k.show().GetChange()); got != step.want {
			t.Fatalf("step %d: the mark is %s, want %s", i, got, step.want)
		}
	}
}

func TestTheMarkIsSavedLazilyAndNeverOnABareMountPoint(t *testing.T) {
	dir := t.TempDir()
	var k markKeeper
	want := func(change uint64) {
		t.Helper()
		if got, err := readNote[mark](dir, markNote); err != nil || got.Change != change {
			t.Fatalf("the saved mark is %+v (%v), want change %d", got, err, change)
		}
	}
	k.update("pin", &wire.Mark{Era: []byte("a"), Change: 1})
	k.save(dir, 0)
	want(0)
	if err := os.WriteFile(filepath.Join(dir, stateFile), nil, 0o600); err != nil {
		t.Fatal(err)
	}
	k.save(dir, 0)
	want(1)
	k.update("pin", &wire.Mark{Era: []byte("a"), Change: 2})
	k.save(dir, saveMarkEvery)
	want(1)
	k.save(dir, 0)
	want(2)
}
