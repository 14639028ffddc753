package kvtest

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/gleaner-grid/gleaner/metadata/kv"
)

// step is one random call within a transaction.
type step struct {
	verb, key, value, prefix string
	limit                    int
}

func drawStep(t *rapid.T) step {
	text := func(label string, least, most int) string {
		return string(rapid.SliceOfN(rapid.SampledFrom([]byte{0, 'a', 0xff}), least, most).Draw(t, label))
	}
	return step{
		verb: rapid.SampledFrom([]string{"put", "delete", "read"}).Draw(t, "verb"),
		key:  text("key", 1, 3), value: text("value", 0, 2), prefix: text("prefix", 0, 2),
		limit: rapid.IntRange(1, 40).Draw(t, "limit"),
	}
}

func agreesWithAMap(t *testing.T, s kv.Store) {
	rapid.Check(t, func(t *rapid.T) {
		must(t, s.Update(t.Context(), func(txn kv.Txn) error {
			return txn.Scan(nil, nil, func(key, _ []byte) error { return txn.Delete(key) })
		}))
		model := map[string]string{}
		for range 4 {
			steps := rapid.SliceOfN(rapid.Custom(drawStep), 1, 20).Draw(t, "steps")
			outcome := rapid.SampledFrom([]error{nil, nil, errRefused}).Draw(t, "outcome")
			var next map[string]string
			err := s.Update(t.Context(), func(txn kv.Txn) error {
				next = maps.Clone(model)
				for _, st := range steps {
					if err := errors.Join(st.write(txn, next), st.read(txn, next)); err != nil {
						return err
					}
				}
				return outcome
			})
			if !errors.Is(err, outcome) {
				t.Fatalf("got %v, want %v", err, outcome)
			}
			if err == nil {
				model = next
			}
			expect(t, s, model)
			for _, st := range steps {
				must(t, s.View(t.Context(), func(r kv.Reader) error { return st.read(r, model) }))
			}
		}
	})
}

func (st step) write(txn kv.Txn, model map[string]string) error {
	switch st.verb {
	case "put":
		model[st.key] = st.value
		return txn.Put([]byte(st.key), []byte(st.value))
	case "delete":
		delete(model, st.key)
		return txn.Delete([]byte(st.key))
	}
	return nil
}

func (st step) read(r kv.Reader, model map[string]string) error {
	value, err := r.Get([]byte(st.key))
	if err != nil {
		return err
	}
	if want, found := model[st.key]; found != (value != nil) || want != string(value) {
		return fmt.Errorf("get %q: %#v, want %q (found: %v)", st.key, value, want, found)
	}
	return errors.Join(st.scan(r, model, ""), st.scan(r, model, st.key))
}

func (st step) scan(r kv.Reader, model map[string]string, after string) error {
	var got, want [][2]string
	for _, key := range slices.Sorted(maps.Keys(model)) {
		if strings.HasPrefix(key, st.prefix) && key > after && len(want) < st.limit {
			want = append(want, [2]string{key, model[key]})
		}
	}
	err := r.Scan([]byte(st.prefix), []byte(after), func(key, value []byte) error {
		got = append(got, [2]string{string(key), string(value)})
		if len(got) == st.limit {
			return kv.ErrStop
		}
		return nil
	})
	if err == nil && !slices.Equal(got, want) {
		return fmt.Errorf("scan %q after %q: %q, want %q", st.prefix, after, got, want)
	}
	return err
}
