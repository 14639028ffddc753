package chunkstore

import (
	"encoding/binary"
	"io"
	"slices"

	"github.com/gleaner-grid/gleaner/internal/chunk/checksum"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/system/disk"
)

const (
	footerVersion = 1
	footerMagic   = "GLNC"
)

// Offsets in the tail, which is the part of the footer after the table.
const (
	atLength  = 16
	atVersion = 20
	atMagic   = 24
	atCRC     = 28
	tailSize  = 32
)

func footerSize(length core.Bytes) core.Bytes { return checksum.TableSize(length) + tailSize }

func encodeFooter(id core.ChunkID, length core.Bytes, table checksum.Table) []byte {
	b := slices.Concat([]byte(table), id[:])
	b = binary.BigEndian.AppendUint32(b, uint32(length))
	b = binary.BigEndian.AppendUint32(b, footerVersion)
	b = append(b, footerMagic...)
	return binary.BigEndian.AppendUint32(b, checksum.CRC32C(b))
}

// readFooter returns a fault for a bad footer, and the file's own error if it
// cannot be read.
func readFooter(f disk.File, id core.ChunkID) (core.Bytes, checksum.Table, error) {
	end, err := f.Seek(0, io.SeekEnd)
	if err != nil {
		return 0, nil, err
	}
	size := core.Bytes(end)
	if size < tailSize {
		return 0, nil, damaged(id, "it is cut short")
	}
	// One read is enough: a chunk is shorter than its file, so its footer is
	// no longer than this.
	b := make([]byte, min(size, footerSize(min(size, core.MaxChunkSize))))
	if _, err := f.ReadAt(b, end-int64(len(b))); err != nil {
		return 0, nil, err
	}
	tail := b[len(b)-tailSize:]
	if string(tail[atMagic:atCRC]) != footerMagic {
		return 0, nil, damaged(id, "it has no footer")
	}
	// The CRC is checked before the version, or rot could pass for a newer
	// format and never be repaired. A store in a new layout has a new marker.
	length := core.Bytes(binary.BigEndian.Uint32(tail[atLength:]))
	if length > core.MaxChunkSize || length+footerSize(length) != size {
		return 0, nil, damaged(id, "its length does not match its footer")
	}
	footer := b[core.Bytes(len(b))-footerSize(length):]
	if checksum.CRC32C(footer[:len(footer)-(tailSize-atCRC)]) != binary.BigEndian.Uint32(tail[atCRC:]) {
		return 0, nil, damaged(id, "its footer fails its checksum")
	}
	if version := binary.BigEndian.Uint32(tail[atVersion:]); version != footerVersion {
		return 0, nil, fault.New(fault.Unsupported, "chunk %s has format %d, and this Gleaner reads %d; upgrade it",
			id, version, footerVersion)
	}
	if core.ChunkID(tail[:atLength]) != id {
		return 0, nil, damaged(id, "its file holds another chunk")
	}
	return length, slices.Clip(footer[:len(footer)-tailSize]), nil
}

func damaged(id core.ChunkID, why string) error {
	return fault.New(fault.Corrupt, "the replica of chunk %s is damaged: %s", id, why)
}
