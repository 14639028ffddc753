package namespace

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/metadata/namespace/internal/record"
)

// recordSum is the CRC that follows each record. Chunks are deleted because of what records say, and most damage would
// still be valid protobuf.
func recordSum(key, body []byte) uint32 {
	table := crc32.MakeTable(crc32.Castagnoli)
	return crc32.Update(crc32.Checksum(key, table), table, body)
}

func encode(key []byte, m proto.Message) ([]byte, error) {
	body, err := proto.Marshal(m)
	if err != nil {
		return nil, fault.Wrap(fault.Internal, err, "cannot encode a metadata record")
	}
	return binary.BigEndian.AppendUint32(body, recordSum(key, body)), nil
}

// decode leaves m with no reference to value.
func decode(key, value []byte, m proto.Message) error {
	end := len(value) - crc32.Size
	if end < 0 || recordSum(key, value[:end]) != binary.BigEndian.Uint32(value[end:]) || proto.Unmarshal(value[:end], m) != nil {
		return damaged(key)
	}
	return nil
}

func damaged(key []byte) error {
	return fault.Wrap(fault.Corrupt, fmt.Errorf("key %q", key), "a metadata record is damaged; rebuild the metadata with `gleaner recover`, or restore it from a backup")
}

func encodeTime(t time.Time) *record.Time {
	return &record.Time{Seconds: t.Unix(), Nanos: uint32(t.Nanosecond())}
}

func decodeTime(t *record.Time) time.Time {
	return time.Unix(t.GetSeconds(), int64(t.GetNanos())).UTC()
}

func decodeID(b []byte) (id core.VersionID) {
	copy(id[:], b)
	return id
}

func encodeEntry(e core.Entry) *record.Entry {
	r := &record.Entry{
		Id: uint64(e.ID), Owner: []byte(e.Owner), Group: []byte(e.Group),
		Mode: uint32(e.Mode), Modified: encodeTime(e.ModTime),
	}
	if p := e.Policy; p != (core.Policy{}) {
		r.Policy = &record.Policy{Replicas: uint32(p.Replicas), Width: uint32(p.Width), Write: string(p.Write), LifetimeNanos: int64(p.Lifetime), Pinned: p.Pinned}
		r.Policy.Striping, r.Policy.Erasure, r.Policy.Encrypt, r.Policy.Imports = string(p.Striping), encodeCode(p.Erasure), string(p.Encrypt), string(p.Imports)
	}
	if !e.IsDir {
		r.Size, r.Version = int64(e.Size), e.Version[:]
	}
	return r
}

// decodeEntry brings the time within range: an origin, or an earlier release, may have set any.
func decodeEntry(name string, r *record.Entry) core.Entry {
	p := r.GetPolicy()
	return core.Entry{
		Policy: core.Policy{
			Replicas: int(p.GetReplicas()), Width: int(p.GetWidth()), Write: core.WriteMode(p.GetWrite()),
			Lifetime: time.Duration(p.GetLifetimeNanos()), Pinned: p.GetPinned(), Striping: core.Striping(p.GetStriping()),
			Erasure: decodeCode(p.GetErasure()), Encrypt: core.Switch(p.GetEncrypt()), Imports: core.Imports(p.GetImports()),
		},
		ID: core.EntryID(r.GetId()), Name: name, IsDir: len(r.GetVersion()) == 0,
		Owner: core.UserName(r.GetOwner()), Group: core.GroupName(r.GetGroup()),
		Mode: core.Mode(r.GetMode()), ModTime: core.NearestTime(r.GetModified().GetSeconds(), r.GetModified().GetNanos()),
		Size: core.Bytes(r.GetSize()), Version: decodeID(r.GetVersion()),
	}
}

func encodeCopy(c *core.DurableCopy) *record.Copy {
	if c == nil {
		return nil
	}
	r := &record.Copy{Object: []byte(c.Object), Offset: int64(c.Offset)}
	if c.Sum.Known {
		r.Crc32C = new(c.Sum.CRC32C)
	}
	return r
}

func decodeCopy(r *record.Copy) *core.DurableCopy {
	if r == nil {
		return nil
	}
	return &core.DurableCopy{Object: string(r.Object), Offset: core.Bytes(r.Offset), Sum: core.ObjectSum{Known: r.Crc32C != nil, CRC32C: r.GetCrc32C()}}
}

func encodeCode(c core.Code) *record.Code {
	if c == (core.Code{}) {
		return nil
	}
	return &record.Code{Data: uint32(c.Data), Parity: uint32(c.Parity)}
}

func decodeCode(r *record.Code) core.Code {
	return core.Code{Data: uint8(r.GetData()), Parity: uint8(r.GetParity())}
}

func encodeOrigin(o *core.Origin) *record.Origin {
	if o == nil {
		return nil
	}
	return &record.Origin{Url: []byte(o.URL), Tag: []byte(o.Tag), Ranged: o.Ranged}
}

func decodeOrigin(r *record.Origin) *core.Origin {
	if r == nil {
		return nil
	}
	return &core.Origin{URL: string(r.Url), Tag: string(r.Tag), Ranged: r.Ranged}
}

// mergeDigests returns old, which may be nil, with the digests that d has.
func mergeDigests(old *record.Digests, d core.Digests) *record.Digests {
	newer := func(kept, added []byte) []byte {
		if len(added) > 0 {
			return added
		}
		return kept
	}
	return &record.Digests{
		Md5: newer(old.GetMd5(), d.MD5), Sha1: newer(old.GetSha1(), d.SHA1),
		Sha256: newer(old.GetSha256(), d.SHA256), Crc32C: newer(old.GetCrc32C(), d.CRC32C),
	}
}

func decodeHeader(id core.VersionID, r *record.Version) Stored {
	d := r.GetDigests()
	return Stored{
		Version: core.Version{ID: id, Size: core.Bytes(r.Size)},
		Keeping: Keeping{Replicas: int(r.Replicas), Scratch: r.Scratch, Pinned: r.Pinned, Code: decodeCode(r.Code), Imports: core.Imports(r.Imports)},
		State:   State(r.State), Origin: decodeOrigin(r.Origin), Key: core.WrappedKey(r.Key), Coded: r.ParityCount > 0,
		Created: decodeTime(r.Created), Durable: decodeCopy(r.Durable), Loss: decodeLoss(r.Loss),
		Digests: core.Digests{MD5: d.GetMd5(), SHA1: d.GetSha1(), SHA256: d.GetSha256(), CRC32C: d.GetCrc32C()},
	}
}

const packedChunkSize = 36

func packChunks(chunks []core.Chunk) []byte {
	b := make([]byte, 0, len(chunks)*packedChunkSize)
	for _, c := range chunks {
		b = append(b, c.ID[:]...)
		b = binary.BigEndian.AppendUint64(b, uint64(c.Offset))
		b = binary.BigEndian.AppendUint32(b, uint32(c.Length))
		b = binary.BigEndian.AppendUint32(b, uint32(c.Sum))
		b = binary.BigEndian.AppendUint32(b, uint32(c.Adler))
	}
	return b
}

// packSeals returns nil unless some chunk has a seal.
func packSeals(chunks []core.Chunk) (seals [][]byte) {
	if slices.ContainsFunc(chunks, func(c core.Chunk) bool { return c.Seal != "" }) {
		for _, c := range chunks {
			seals = append(seals, []byte(c.Seal))
		}
	}
	return seals
}

func unpackChunks(chunks []core.Chunk, b []byte, seals [][]byte) []core.Chunk {
	for ; len(b) >= packedChunkSize; b = b[packedChunkSize:] {
		chunks = append(chunks, core.Chunk{
			ID:     core.ChunkID(b[:16]),
			Offset: core.Bytes(binary.BigEndian.Uint64(b[16:])),
			Length: core.Bytes(binary.BigEndian.Uint32(b[24:])),
			Sum:    core.Sum(binary.BigEndian.Uint32(b[28:])),
			Adler:  core.Adler(binary.BigEndian.Uint32(b[32:])),
		})
		if len(seals) > 0 {
			chunks[len(chunks)-1].Seal, seals = core.Seal(seals[0]), seals[1:]
		}
	}
	return chunks
}
