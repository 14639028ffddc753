// Package journal is the format in which the durable tier keeps the namespace:
// JSON Lines, each the whole latest state of one record. A later line replaces
// an earlier one with the same key, so reading a line twice does no harm.
// docs/recovery.md describes it for readers without Gleaner.
package journal

import (
	"encoding/hex"
	"encoding/json"
	"time"
	"unicode/utf8"

	"github.com/gleaner-grid/gleaner/internal/core"
)

// Format numbers this format.
const Format = 1

// Line has exactly one field set.
type Line struct {
	Header  *Header  `json:"header,omitempty"`
	Entry   *Entry   `json:"entry,omitempty"`
	Version *Version `json:"version,omitempty"`
	Trash   *Trash   `json:"trash,omitempty"`
	Usage   *Usage   `json:"usage,omitempty"`
	// Registry is all accounts, benefactors, eras and budgets, by key.
	Registry map[string]json.RawMessage `json:"registry,omitempty"`
	End      *End                       `json:"end,omitempty"`
}

// Header is an object's first line.
type Header struct {
	Format  int            `json:"format"`
	Cluster core.ClusterID `json:"cluster"`
	core.Mark
	Written time.Time `json:"written"`
}

// End is an object's last line.
type End struct {
	// SHA256 is of all the bytes before this line.
	SHA256 Hex `json:"sha256"`
}

// Entry is a name. Its key is Parent and Name. The root has parent 0 and no name.
type Entry struct {
	Parent core.EntryID `json:"parent"`
	Name   Text         `json:"name"`
	// Path is where it was when the line was written, for people. A directory
	// above it may have been renamed since.
	Path Text `json:"path,omitempty"`
	Gone bool `json:"gone,omitempty"`
	*Attributes
}

// Attributes are those of a file or, with no Version, a directory.
type Attributes struct {
	ID       core.EntryID   `json:"id"`
	Owner    Text           `json:"owner"`
	Group    Text           `json:"group"`
	Mode     string         `json:"mode"` // in octal
	Modified time.Time      `json:"modified"`
	Size     core.Bytes     `json:"size"`
	Version  core.VersionID `json:"version,omitzero"`
	Policy   core.Policy    `json:"policy,omitzero"`
}

// Version is a file's content. Its key is ID.
type Version struct {
	ID       core.VersionID `json:"id"`
	Gone     bool           `json:"gone,omitempty"`
	State    string         `json:"state,omitempty"`
	Size     core.Bytes     `json:"size"`
	Replicas int            `json:"replicas,omitempty"`
	Scratch  bool           `json:"scratch,omitempty"`
	Pinned   bool           `json:"pinned,omitempty"`
	Created  time.Time      `json:"created,omitzero"`
	Deleted  time.Time      `json:"deleted,omitzero"`
	// Object holds the bytes, from Offset. It is empty until they are flushed.
	Object  string     `json:"object,omitempty"`
	Offset  core.Bytes `json:"offset,omitempty"`
	Adler32 Hex        `json:"adler32,omitempty"`
	MD5     Hex        `json:"md5,omitempty"`
	SHA1    Hex        `json:"sha1,omitempty"`
	SHA256  Hex        `json:"sha256,omitempty"`
	CRC32C  Hex        `json:"crc32c,omitempty"`
	// ObjectCRC32C is of all of Object, as it is stored.
	ObjectCRC32C Hex `json:"object_crc32c,omitempty"`
	// Loss is what is known to be wrong with the version's copies.
	Loss core.Loss `json:"loss,omitzero"`
	// Chunks are packed as in the metadata, 36 bytes each. They serve to adopt
	// replicas and to check ranges of the object.
	Chunks []byte `json:"chunks,omitempty"`

	Origin  *core.Origin `json:"origin,omitempty"`
	Imports core.Imports `json:"imports,omitempty"`
	// Key, wrapped by the master key, and a seal for each chunk decrypt the object.
	Key   []byte   `json:"key,omitempty"`
	Seals [][]byte `json:"seals,omitempty"`
	// Parity is packed as Chunks is. It is on benefactors only.
	Erasure core.Code `json:"erasure,omitzero"`
	Parity  []byte    `json:"parity,omitempty"`
}

// Trash is a deleted or replaced file. Its key is Deleted and Version.
type Trash struct {
	Deleted time.Time      `json:"deleted"`
	Version core.VersionID `json:"version"`
	Gone    bool           `json:"gone,omitempty"`
	Path    Text           `json:"path,omitempty"`
	By      Text           `json:"by,omitempty"`
	File    *Attributes    `json:"file,omitempty"`
	// Parents are the directories that were above it, from below the root down.
	Parents []*Attributes `json:"parents,omitempty"`
}

// Usage is what a user's files add up to. Its key is Owner.
type Usage struct {
	Owner Text       `json:"owner"`
	Used  core.Bytes `json:"used"`
	Quota core.Bytes `json:"quota"`
}

// Text is a JSON string, or {"base64": "..."} for bytes that are not UTF-8.
type Text string

type rawText struct {
	Base64 []byte `json:"base64"`
}

// MarshalJSON implements json.Marshaler.
func (t Text) MarshalJSON() ([]byte, error) {
	if utf8.ValidString(string(t)) {
		return json.Marshal(string(t))
	}
	return json.Marshal(rawText{[]byte(t)})
}

// UnmarshalJSON implements json.Unmarshaler.
func (t *Text) UnmarshalJSON(data []byte) error {
	if len(data) == 0 || data[0] != '{' {
		return json.Unmarshal(data, (*string)(t))
	}
	var raw rawText
	err := json.Unmarshal(data, &raw)
	*t = Text(raw.Base64)
	return err
}

// Hex is bytes, written as checksum tools write them.
type Hex []byte

// MarshalText implements encoding.TextMarshaler.
func (h Hex) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, h), nil }

// UnmarshalText implements encoding.TextUnmarshaler.
func (h *Hex) UnmarshalText(text []byte) (err error) {
	*h, err = hex.AppendDecode(nil, text)
	return err
}
