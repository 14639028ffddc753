package move

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"
	"path/filepath"
	"testing"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/metadata/kv"
	"github.com/gleaner-grid/gleaner/metadata/kv/bolt"
)

func open(t *testing.T, records int) kv.Store {
	store, err := bolt.Open(filepath.Join(t.TempDir(), "db"))
	if err == nil {
		t.Cleanup(func() { _ = store.Close() })
		err = store.Update(t.Context(), func(txn kv.Txn) (err error) {
			for i := range records {
				err = cmp.Or(err, txn.Put(fmt.Append(nil, "n/", i), make([]byte, i%3)))
			}
			return err
		})
	}
	if err != nil {
		t.Fatal(err)
	}
	return store
}

// mortal fails from the update at which left runs out. With lossy set it forgets that one instead.
type mortal struct {
	kv.Store
	left  *int
	lossy bool
}

func (m mortal) Update(ctx context.Context, fn func(kv.Txn) error) error {
	if *m.left--; *m.left == 0 && m.lossy {
		return nil
	} else if *m.left <= 0 && !m.lossy {
		return io.ErrUnexpectedEOF
	}
	return m.Store.Update(ctx, fn)
}

func standing(t *testing.T, store kv.Store) Standing {
	s, err := StandingOf(t.Context(), store)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func TestAMigrationMayDieAtAnyWrite(t *testing.T) {
	for fatal, finished := 1, false; !finished; fatal++ {
		from, to, left := open(t, 250), open(t, 0), fatal
		want, _ := Write(io.Discard, All(t.Context(), from))
		got, err := Migrate(t.Context(), mortal{Store: from, left: &left}, mortal{Store: to, left: &left})
		if finished = err == nil; !finished {
			if standing(t, to) == InUse {
				t.Fatalf("after write %d the copy is in use", fatal)
			}
			got, err = Migrate(t.Context(), from, to)
		}
		if err != nil || got != want || standing(t, from) != Left || standing(t, to) != InUse {
			t.Fatalf("after write %d: %v, %v", fatal, got, err)
		}
		if _, err := Migrate(t.Context(), from, to); !fault.Is(err, fault.Exists) {
			t.Fatalf("once more: %v", err)
		}
		if back, err := Migrate(t.Context(), to, from); err != nil || back != want {
			t.Fatalf("back: %v, %v", back, err)
		}
	}
}

func TestAMigrationSparesAStoreAndNoticesALoss(t *testing.T) {
	from, third := open(t, 250), 3
	if _, err := Migrate(t.Context(), from, open(t, 1)); !fault.Is(err, fault.Exists) {
		t.Errorf("onto another store: %v", err)
	}
	if _, err := Migrate(t.Context(), from, mortal{open(t, 0), &third, true}); !fault.Is(err, fault.Corrupt) || standing(t, from) != InUse {
		t.Errorf("with a write lost: %v", err)
	}
}

func TestAnyDamageToABackupShows(t *testing.T) {
	var file bytes.Buffer
	want, _ := Write(&file, All(t.Context(), open(t, 5)))
	if got, err := Fill(t.Context(), open(t, 300), Read(bytes.NewReader(file.Bytes()))); err != nil || got != want || got.Records != 5 {
		t.Fatalf("%v, %v", got, err)
	}
	for i := range file.Len() {
		flipped := bytes.Clone(file.Bytes())
		flipped[i] ^= 0x40
		for _, damaged := range [][]byte{flipped, file.Bytes()[:i]} {
			if _, err := Write(io.Discard, Read(bytes.NewReader(damaged))); err == nil {
				t.Fatalf("damage at %d went unseen", i)
			}
		}
	}
}
