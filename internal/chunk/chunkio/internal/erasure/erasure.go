// Package erasure makes and uses the Reed-Solomon parity of a group of chunks.
// Short chunks count as padded with zeros. It knows nothing of where they are.
//
// The code is klauspost/reedsolomon's default, over GF(2^8), and is part of the format.
package erasure

import (
	"io"

	"github.com/klauspost/reedsolomon"

	"github.com/gleaner-grid/gleaner/internal/core"
)

// step is how much of each shard a rebuild holds at once.
const step = 256 * core.KiB

// Encoder is written a group's data chunks, end to end.
type Encoder struct {
	// Parity is complete once all has been written.
	Parity [][]byte

	codec  reedsolomon.Encoder
	chunks []core.Chunk
	index  int
	at     core.Bytes
}

func newCodec(code core.Code) (reedsolomon.Encoder, error) {
	return reedsolomon.New(int(code.Data), int(code.Parity), reedsolomon.WithMaxGoroutines(1))
}

// NewEncoder returns an encoder of so many parity chunks.
func NewEncoder(data []core.Chunk, parity uint8) (*Encoder, error) {
	codec, err := newCodec(core.Code{Data: uint8(len(data)), Parity: parity})
	e := &Encoder{codec: codec, chunks: data}
	var longest core.Bytes
	for _, c := range data {
		longest = max(longest, c.Length)
	}
	for range parity {
		e.Parity = append(e.Parity, make([]byte, longest))
	}
	return e, err
}

func (e *Encoder) Write(p []byte) (int, error) {
	parts := make([][]byte, len(e.Parity))
	for rest := p; len(rest) > 0; {
		n := min(core.Bytes(len(rest)), e.chunks[e.index].Length-e.at)
		for i, parity := range e.Parity {
			parts[i] = parity[e.at:][:n]
		}
		if err := e.codec.EncodeIdx(rest[:n], e.index, parts); err != nil {
			return 0, err
		}
		rest, e.at = rest[n:], e.at+n
		if e.at == e.chunks[e.index].Length {
			e.index, e.at = e.index+1, 0
		}
	}
	return len(p), nil
}

// Rebuild writes the first length bytes of a group's shard number lost. shards
// has the data chunks and then the parity, with nil for those that are not read.
func Rebuild(w io.Writer, code core.Code, shards []io.Reader, lost int, length core.Bytes) error {
	codec, err := newCodec(code)
	if err != nil {
		return err
	}
	buffers := make([][]byte, len(shards))
	for i := range buffers {
		buffers[i] = make([]byte, 0, min(step, length))
	}
	for ; length > 0; length -= step {
		for i, shard := range shards {
			buffers[i] = buffers[i][:0]
			if shard != nil {
				buffers[i] = buffers[i][:min(step, length)]
				n, err := io.ReadFull(shard, buffers[i])
				if err != nil && err != io.EOF && err != io.ErrUnexpectedEOF { // an outage may wrap one
					return err
				}
				clear(buffers[i][n:])
			}
		}
		if lost < int(code.Data) {
			err = codec.ReconstructData(buffers)
		} else {
			err = codec.Reconstruct(buffers)
		}
		if err == nil {
			_, err = w.Write(buffers[lost])
		}
		if err != nil {
			return err
		}
	}
	return nil
}
