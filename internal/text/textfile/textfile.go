// Package textfile reads small text files as editors save them. It knows
// nothing of what the text means.
package textfile

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"io/fs"
	"os"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/text/units"
)

// Read returns the text of a file of at most limit bytes; see Decode. Its
// errors name the file, and that of a missing one matches fs.ErrNotExist.
func Read(path string, limit core.Bytes) (string, error) {
	f, err := os.Open(path)
	if err != nil {
		return "", readError(path, err)
	}
	defer func() { _ = f.Close() }()
	data, err := io.ReadAll(io.LimitReader(f, int64(limit)+1))
	if err != nil {
		return "", readError(path, err)
	}
	if core.Bytes(len(data)) > limit {
		return "", fault.New(fault.Limit, "%s is larger than the limit of %s; is it the right file?", path, units.FormatBytes(limit))
	}
	text, err := Decode(data)
	if err != nil {
		return "", fault.New(fault.Invalid, "%s: %v", path, err)
	}
	return text, nil
}

func readError(path string, err error) error {
	kind := fault.Invalid
	switch {
	case errors.Is(err, fs.ErrNotExist):
		kind = fault.NotFound
	case errors.Is(err, fs.ErrPermission):
		kind = fault.Permission
	}
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err // the message has the path already
	}
	return fault.Wrap(kind, err, "cannot read %s", path)
}

// Decode turns UTF-8 or UTF-16, with or without a byte-order mark, into UTF-8
// whose lines end in LF. A legacy code page cannot be told from another, so it
// is a fault.Invalid that names the line.
func Decode(data []byte) (string, error) {
	if bytes.HasPrefix(data, []byte("\xff\xfe\x00\x00")) || bytes.HasPrefix(data, []byte("\x00\x00\xfe\xff")) {
		return "", fault.New(fault.Invalid, "the text is in UTF-32; save it as UTF-8")
	}
	text := string(data)
	if order := utf16Order(data); order != nil {
		if len(data)%2 != 0 {
			return "", fault.New(fault.Invalid, "the text is UTF-16 that is cut short or mixed with another encoding; save it as UTF-8")
		}
		text = decodeUTF16(data, order)
	}
	// Files that were joined end to end have a mark at the start of a later line.
	text = strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(text)
	text = strings.ReplaceAll(strings.TrimLeft(text, "\ufeff"), "\n\ufeff", "\n")
	text = strings.TrimSuffix(text, "\x1a") // the end-of-file mark of DOS tools
	number := 0
	for line := range strings.Lines(text) {
		number++
		if strings.Contains(line, "\x00") {
			return "", fault.New(fault.Invalid, "line %d has a NUL byte, so this is not text; save it as plain UTF-8", number)
		}
		if !utf8.ValidString(line) {
			return "", fault.New(fault.Invalid, "line %d is not valid UTF-8 or UTF-16; save the file with the encoding UTF-8", number)
		}
	}
	return text, nil
}

// utf16Order returns nil unless data is UTF-16. With no mark, the sign is that
// most characters are ASCII, and so have a zero for their high byte.
func utf16Order(data []byte) binary.ByteOrder {
	var zeros [2]int
	for i, b := range data {
		if b == 0 {
			zeros[i%2]++
		}
	}
	switch {
	case bytes.HasPrefix(data, []byte("\xff\xfe")):
		return binary.LittleEndian
	case bytes.HasPrefix(data, []byte("\xfe\xff")), zeros[0] > len(data)/4:
		return binary.BigEndian
	case zeros[1] > len(data)/4:
		return binary.LittleEndian
	}
	return nil
}

// decodeUTF16 leaves invalid UTF-8 in place of half a surrogate pair.
func decodeUTF16(data []byte, order binary.ByteOrder) string {
	var text strings.Builder
	for ; len(data) >= 2; data = data[2:] {
		r := rune(order.Uint16(data))
		if utf16.IsSurrogate(r) {
			if len(data) >= 4 {
				data = data[2:]
			}
			r = utf16.DecodeRune(r, rune(order.Uint16(data)))
			if r == utf8.RuneError {
				text.WriteByte(0xff)
				continue
			}
		}
		text.WriteRune(r)
	}
	return text.String()
}
