package metadata

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/store"
)

// model is one name: its file ("" for none), and its interrupted upload.
type model struct {
	file, held  string
	interrupted bool
}

func writtenAt(old string, at int, data string) string {
	content := make([]byte, max(len(old), at+len(data)))
	copy(content, old)
	copy(content[at:], data)
	return string(content)
}

// upload returns what an upload would make of the name if it ended well, and
// if it broke off.
func (m model) upload(kind store.WriteKind, at int, data string) (committed, abandoned model, refused bool) {
	whole := func(content string) (model, model, bool) {
		return model{file: content}, model{m.file, content, true}, false
	}
	switch {
	case kind == store.Replace:
		return whole(data)
	case kind == store.Patch && (!m.interrupted || at == 0):
		return model{file: writtenAt(m.file, at, data)}, m, false
	case m.interrupted && m.file != "" && kind != store.Resume:
		return m, m, true
	case kind == store.Append && m.file == "":
		return whole(m.held + data)
	case kind == store.Append:
		return model{file: m.file + data}, m, false
	case (m.interrupted || m.file == "") && at <= len(m.held):
		return whole(m.held[:at] + data)
	case m.interrupted || at > len(m.file):
		return m, m, true
	}
	return model{file: writtenAt(m.file, at, data)}, m, false
}

func TestRandomUploadsMatchAModel(t *testing.T) {
	for seed := range uint64(8) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			withRig(t, func(r *rig) {
				dice := rand.New(rand.NewPCG(seed, 0))
				var m model
				for step := range 60 {
					switch roll := dice.IntN(20); {
					case roll == 0:
						r.restart()
					case roll < 3 && m != model{}:
						r.must(r.Delete(r.ctx, alice(), "/f"))
						m = model{}
					case roll < 6:
						r.pass(time.Duration(dice.IntN(40)) * time.Second)
					default:
						m = r.randomUpload(m, dice, strings.Repeat(string(rune('A'+step)), 1+dice.IntN(10)))
					}
					r.wantFile(m.file)
				}
				r.must(r.write("/f", replacing(), "last"))
				r.pass(quiet)
				r.wantDurable("last")
				if n := r.replicaCount(); n != 2 {
					r.t.Errorf("%d replicas are left for one chunk, want 2", n)
				}
			})
		})
	}
}

func (r *rig) randomUpload(m model, dice *rand.Rand, data string) model {
	at := dice.IntN(max(len(m.file), len(m.held)) + 3)
	intent := []store.Intent{replacing(), resuming(at), appending(), patching(at)}[dice.IntN(4)]
	after, abandoned, refused := m.upload(intent.Kind, at, data)
	end, breaksOff := r.write, dice.IntN(3) == 0
	if breaksOff {
		end, after = r.interrupt, abandoned
	}
	r.t.Logf("%#v: %+v of %q, breaking off: %t", m, intent, data, breaksOff)
	if err := end("/f", intent, data); refused != (err != nil) || (refused && !fault.Is(err, fault.BadResume)) {
		r.t.Fatalf("upload = %v, want refused: %t", err, refused)
	}
	if !breaksOff || refused || after == m {
		return after
	}
	// A restart point inside a chunk costs the head of that chunk, and what follows it.
	pending, err := r.namespace.Pending(r.ctx, alice(), "/f")
	r.must(err)
	held := int(covered(pending.Version.Chunks).Prefix())
	start := len(after.held) - len(data)
	if held != len(after.held) && (start == len(m.held) || held > start || held <= start-tinyChunk) {
		r.t.Fatalf("%d bytes are held of %q", held, after.held)
	}
	after.held = after.held[:held]
	return after
}
