package erasure

import (
	"bytes"
	"io"
	"math/rand/v2"
	"testing"

	"github.com/gleaner-grid/gleaner/internal/core"
)

func TestAnyShardComesBackFromAnyOthers(t *testing.T) {
	source := rand.NewChaCha8([32]byte{})
	random := rand.New(source)
	for range 60 {
		code := core.Code{Data: uint8(1 + random.IntN(5)), Parity: uint8(1 + random.IntN(3))}
		var shards [][]byte
		var chunks []core.Chunk
		for range code.Data {
			data := make([]byte, 1+random.IntN(int(2*step)))
			_, _ = source.Read(data)
			shards, chunks = append(shards, data), append(chunks, core.Chunk{Length: core.Bytes(len(data))})
		}
		e, err := NewEncoder(chunks, code.Parity)
		if err == nil {
			_, err = io.CopyBuffer(e, struct{ io.Reader }{bytes.NewReader(bytes.Join(shards, nil))}, make([]byte, 70_001))
		}
		if err != nil {
			t.Fatal(err)
		}
		shards = append(shards, e.Parity...)
		order, readers := random.Perm(len(shards)), make([]io.Reader, len(shards))
		for _, i := range order[code.Parity:] {
			readers[i] = bytes.NewReader(shards[i])
		}
		var got bytes.Buffer
		if err := Rebuild(&got, code, readers, order[0], core.Bytes(len(shards[order[0]]))); err != nil || !bytes.Equal(got.Bytes(), shards[order[0]]) {
			t.Fatalf("%v, shard %d: %v", code, order[0], err)
		}
	}
}
