package move

import (
	"bufio"
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"io"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/metadata/kv"
)

// A backup is the heading; each key and each value after its length in four
// bytes; a length of zero; and the SHA-256 of all that.
const (
	headingName = "gleaner-backup-"
	heading     = headingName + "1\n"
)

// Write makes a backup.
func Write(to io.Writer, records Source) (summary Summary, err error) {
	hash := sha256.New()
	w := bufio.NewWriter(io.MultiWriter(to, hash))
	field := func(data []byte) error {
		_, _ = w.Write(binary.BigEndian.AppendUint32(w.AvailableBuffer(), uint32(len(data)))) // the next fails too
		_, err := w.Write(data)
		return err
	}
	_, _ = w.WriteString(heading) // likewise
	err = records(func(key, value []byte) error {
		summary.Records, summary.Bytes = summary.Records+1, summary.Bytes+core.Bytes(len(key)+len(value))
		return cmp.Or(field(key), field(value))
	})
	if err != nil {
		return summary, err
	}
	if err := cmp.Or(field(nil), w.Flush()); err != nil {
		return summary, err
	}
	_, err = to.Write(hash.Sum(summary.Sum[:0]))
	return summary, err
}

// Read gives the records of a backup. Damage may show only at the end.
func Read(from io.Reader) Source {
	return func(fn func(key, value []byte) error) error {
		hash, raw := sha256.New(), bufio.NewReader(from)
		r := io.TeeReader(raw, hash)
		first := make([]byte, len(heading))
		if _, err := io.ReadFull(r, first); !bytes.HasPrefix(first, []byte(headingName)) {
			return fault.Wrap(fault.Invalid, err, "this is not a file from `gleaner backup`")
		} else if string(first) != heading {
			return fault.New(fault.Unsupported, "the backup is from a newer Gleaner; upgrade this one")
		}
		var key, value bytes.Buffer
		var err error
		field := func(into *bytes.Buffer) bool { // it grows only as bytes come, whatever the length says
			var length uint32
			into.Reset()
			if err == nil {
				err = binary.Read(r, binary.BigEndian, &length)
			}
			if err == nil {
				_, err = io.CopyN(into, r, int64(length))
			}
			return err == nil
		}
		for field(&key) && key.Len() > 0 && key.Len() <= kv.MaxKey && field(&value) {
			if err := fn(key.Bytes(), value.Bytes()); err != nil {
				return err
			}
		}
		if sum, _ := io.ReadAll(io.LimitReader(raw, sha256.Size+1)); err != nil || !bytes.Equal(sum, hash.Sum(nil)) {
			return fault.Wrap(fault.Corrupt, err, "the backup is damaged or cut short; use another")
		}
		return nil
	}
}
