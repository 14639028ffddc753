package etcd

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"slices"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// format numbers the layout below.
const format = "1"

// The keys, after the prefix.
const (
	formatKey = "format"
	// leaderKey holds the leader's addresses. Its revision of creation names the term.
	leaderKey = "leader"
	// stepKey names the last write, so that one whose answer was lost can be sent again.
	stepKey = "step"
	// The start of a value is stored under dataPrefix, a byte of its key's
	// CRC-32, and the key. etcd walks a whole range for each page that it
	// returns, so the byte splits the range to keep loading time linear.
	dataPrefix = "data/"
	// The rest of a long value is stored under morePrefix, the part's number in
	// four bytes, and the key.
	morePrefix = "more/"
	// Each step of a commit that needs several is stored under redoPrefix and a
	// number in four bytes. The steps count only while redoKey exists.
	redoPrefix, redoKey = "redo/", "redo"
)

const (
	firstPart, laterPart = 8 << 10, 256 << 10
	// A step stays inside etcd's defaults of 128 operations and 1.5 MiB.
	stepOps, stepBytes = 120, 1 << 20
	// keyOverhead is about what etcd stores for a key, besides it and its value.
	keyOverhead = 96
)

// change is to one key of etcd's. A nil value deletes it.
type change struct {
	key   string
	value []byte
}

func dataKey(key string) string {
	return dataPrefix + string([]byte{byte(crc32.ChecksumIEEE([]byte(key)))}) + key
}

func numbered(prefix string, n int) string {
	return string(binary.BigEndian.AppendUint32([]byte(prefix), uint32(n)))
}

func laterParts(value []byte) [][]byte {
	return slices.Collect(slices.Chunk(value[min(len(value), firstPart):], laterPart))
}

// changesFor replaces the value old by value. Either may be nil.
func changesFor(key string, old, value []byte) []change {
	changes := []change{{dataKey(key), value[:min(len(value), firstPart)]}}
	before, after := laterParts(old), laterParts(value)
	for i := range max(len(before), len(after)) {
		if i >= len(after) {
			changes = append(changes, change{key: numbered(morePrefix, i) + key})
		} else if i >= len(before) || !bytes.Equal(before[i], after[i]) {
			changes = append(changes, change{numbered(morePrefix, i) + key, after[i]})
		}
	}
	return changes
}

// Footprint is about what a record takes in etcd.
func Footprint(key string, value []byte) core.Bytes {
	if value == nil {
		return 0
	}
	return core.Bytes(len(key) + len(value) + keyOverhead)
}

// inSteps cuts a commit into what etcd takes at once.
func inSteps(changes []change) (steps [][]change) {
	start, size := 0, 0
	for i, c := range changes {
		size += len(c.key) + len(c.value)
		if i-start == stepOps || size > stepBytes {
			steps, start, size = append(steps, changes[start:i]), i, len(c.key)+len(c.value)
		}
	}
	return append(steps, changes[start:])
}

// packStep gives each key after its length, and each value after its length plus one, or a zero.
func packStep(step []change) (packed []byte) {
	for _, c := range step {
		packed = append(binary.BigEndian.AppendUint32(packed, uint32(len(c.key))), c.key...)
		length := 0
		if c.value != nil {
			length = len(c.value) + 1
		}
		packed = append(binary.BigEndian.AppendUint32(packed, uint32(length)), c.value...)
	}
	return packed
}

func unpackStep(packed []byte) (step []change, err error) {
	field := func(bias int) []byte {
		if len(packed) < 4 || int(binary.BigEndian.Uint32(packed))-bias > len(packed)-4 {
			packed, err = nil, errDamaged()
			return nil
		}
		length := int(binary.BigEndian.Uint32(packed)) - bias
		packed = packed[4:]
		if length < 0 {
			return nil
		}
		defer func() { packed = packed[length:] }()
		return packed[:length:length]
	}
	for len(packed) > 0 {
		key := string(field(0))
		step = append(step, change{key, field(1)})
	}
	return step, err
}

func errDamaged() error {
	return fault.New(fault.Corrupt, "something else has changed Gleaner's keys in etcd; restore a backup, or rebuild with `gleaner recover`")
}
