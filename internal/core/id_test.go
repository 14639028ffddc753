package core

import (
	"bytes"
	"cmp"
	"encoding/json"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func TestIDsKeepTheirPartsAndOrder(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		era, counter := rapid.Make[Era]().Draw(t, "era"), rapid.Uint64Range(0, 1<<48-1)
		m, n := counter.Draw(t, "m"), counter.Draw(t, "n")
		a, b := era.Version(m), era.Version(n)
		if a.Era() != era || bytes.Compare(a[:], b[:]) != cmp.Compare(m, n) {
			t.Fatalf("%v and %v", a, b)
		}
		i, j := rapid.Uint32().Draw(t, "i"), rapid.Uint32().Draw(t, "j")
		if x, y := a.Chunk(i), a.Chunk(j); x.Upload() != a || bytes.Compare(x[:], y[:]) != cmp.Compare(i, j) {
			t.Fatalf("%v and %v", x, y)
		}
	})
}

func TestIDsSurviveJSON(t *testing.T) {
	type ids struct {
		Cluster ClusterID
		Node    NodeID
		Era     Era
		Version VersionID
		Chunk   ChunkID
	}
	rapid.Check(t, func(t *rapid.T) {
		want, got := rapid.Make[ids]().Draw(t, "ids"), ids{}
		text, err := json.Marshal(want)
		if err != nil || json.Unmarshal(text, &got) != nil || got != want {
			t.Fatalf("%s came back as %v (%v)", text, got, err)
		}
	})
}

func TestMalformedIDsAreRefused(t *testing.T) {
	for _, text := range []string{"", "00", strings.Repeat("0", 17), strings.Repeat("0", 18), strings.Repeat("g", 16)} {
		if new(NodeID).UnmarshalText([]byte(text)) == nil {
			t.Errorf("%q was taken", text)
		}
	}
}
