package namespace

import (
	"encoding/binary"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
)

// The key space. Numbers are big-endian, so that keys sort as they do. Every
// value but the format's is a record, followed by a CRC32C of key and record.
const (
	formatKey         = "n/format"    // the format's number, in decimal
	counterKey        = "n/ids"       // Counter of entry ids
	entryPrefix       = "n/e/"        // parent's id, name: Entry. The root has parent 0 and no name
	versionPrefix     = "n/v/"        // version id: Version; version id, page number: Page
	pendingPrefix     = "n/p/"        // user, NUL, path: Pending
	trashPrefix       = "n/t/"        // time of deletion, version id: Trashed
	deletablePrefix   = "n/d/"        // version id: Copy
	usagePrefix       = "n/u/"        // user: Usage
	changeKey         = "n/change"    // Counter of changes
	journaledKey      = "n/journaled" // Counter: the last change that the journal has
	uptimeKey         = "n/time"      // Counter: for how many nanoseconds the store has been served
	policyIndexPrefix = "n/g/"        // path of a directory with a policy, "/": an empty Counter
	indexedKey        = "n/indexed"   // Counter: 1 once all those are there
	notePrefix        = "n/j/"        // the key of a record: Note
)

func entryKey(parent core.EntryID, name string) []byte {
	return append(binary.BigEndian.AppendUint64([]byte(entryPrefix), uint64(parent)), name...)
}

func versionKey(id core.VersionID) []byte { return append([]byte(versionPrefix), id[:]...) }

func pageKey(id core.VersionID, page int) []byte {
	return binary.BigEndian.AppendUint32(versionKey(id), uint32(page))
}

func pendingKey(user core.UserName, p core.Path) []byte {
	return []byte(pendingPrefix + string(user) + "\x00" + string(p))
}

// signBit is flipped in keys, so that times before 1970 sort first.
const signBit = 1 << 63

func trashKey(deleted time.Time, id core.VersionID) []byte {
	key := binary.BigEndian.AppendUint64([]byte(trashPrefix), uint64(deleted.Unix())^signBit)
	key = binary.BigEndian.AppendUint32(key, uint32(deleted.Nanosecond()))
	return append(key, id[:]...)
}

func policyIndexKey(p core.Path) []byte { return []byte(policyIndexPrefix + string(p) + "/") }

func deletableKey(id core.VersionID) []byte { return append([]byte(deletablePrefix), id[:]...) }

func splitEntryKey(key []byte) (parent core.EntryID, name string) {
	key = key[len(entryPrefix):]
	return core.EntryID(binary.BigEndian.Uint64(key)), string(key[8:])
}

func splitTrashKey(key []byte) (deleted time.Time, id core.VersionID) {
	key = key[len(trashPrefix):]
	return time.Unix(int64(binary.BigEndian.Uint64(key)^signBit), int64(binary.BigEndian.Uint32(key[8:]))).UTC(), decodeID(key[12:])
}
