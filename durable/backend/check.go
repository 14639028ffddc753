package backend

import (
	"io/fs"
	"strings"
	"unicode"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// MaxName bounds an object's name, in bytes. It leaves half of S3's limit for
// the operator's prefix.
const MaxName = 512

// CheckName refuses a name that some back end could not keep. A name is UTF-8,
// in elements divided by slashes. No element is empty or starts with a dot, and
// none holds a control character, a backslash or a colon.
func CheckName(name string) error {
	ok := len(name) <= MaxName && fs.ValidPath(name) &&
		!strings.ContainsAny(name, `\:`) && !strings.ContainsFunc(name, unicode.IsControl)
	for element := range strings.SplitSeq(name, "/") {
		ok = ok && len(element) <= core.MaxName && !strings.HasPrefix(element, ".")
	}
	if !ok {
		return fault.New(fault.BadName, "%.80q cannot name an object in the durable tier", name)
	}
	return nil
}

// CheckPut refuses arguments that no Put accepts.
func CheckPut(name string, size core.Bytes) error {
	if size < 0 || size > core.MaxFileSize {
		return fault.New(fault.Invalid, "an object cannot be %d bytes long", size)
	}
	return CheckName(name)
}

// CheckGet refuses arguments that no Get accepts.
func CheckGet(name string, offset, length core.Bytes) error {
	if offset < 0 || length < ToEnd || max(offset, length) > core.MaxFileSize {
		return fault.New(fault.Invalid, "%d bytes from offset %d is not a range", length, offset)
	}
	return CheckName(name)
}

// Span returns how many bytes a Get of this range of o must deliver.
func (o Object) Span(offset, length core.Bytes) (core.Bytes, error) {
	if end := offset + max(length, 0); end > o.Size {
		return 0, fault.New(fault.Corrupt, "object %q in the durable tier has %d bytes, but should reach to %d: something else may have changed it",
			o.Name, o.Size, end)
	}
	if length == ToEnd {
		return o.Size - offset, nil
	}
	return length, nil
}
