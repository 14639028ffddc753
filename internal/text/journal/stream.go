package journal

import (
	"bufio"
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"io"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// maxLine has room for a version with the most chunks that there can be.
const maxLine = 512 << 20

// Write writes the lines that produce emits, and then the End.
func Write(w io.Writer, produce func(emit func(Line) error) error) error {
	buffered, hash := bufio.NewWriter(w), sha256.New()
	encoder := json.NewEncoder(io.MultiWriter(buffered, hash))
	if err := produce(func(line Line) error { return encoder.Encode(line) }); err != nil {
		return err
	}
	if err := encoder.Encode(Line{End: &End{SHA256: hash.Sum(nil)}}); err != nil {
		return err
	}
	return buffered.Flush()
}

// Read passes on every line but the End. That all were good is known only when
// it returns nil. A line of a kind that it does not know has no field set.
func Read(r io.Reader, take func(Line) error) error {
	scanner, hash := bufio.NewScanner(r), sha256.New()
	scanner.Buffer(nil, maxLine)
	for first := true; scanner.Scan(); first = false {
		var line Line
		if err := json.Unmarshal(scanner.Bytes(), &line); err != nil || first != (line.Header != nil) {
			return errors.Join(scanner.Err(), fault.Wrap(fault.Corrupt, err, "a line is damaged"))
		}
		switch {
		case first && line.Header.Format > Format:
			return fault.New(fault.Unsupported, "it has format %d, and this Gleaner knows only up to %d; upgrade it", line.Header.Format, Format)
		case line.End != nil && bytes.Equal(line.End.SHA256, hash.Sum(nil)):
			return nil
		case line.End != nil:
			return fault.New(fault.Corrupt, "it does not match its checksum")
		}
		hash.Write(scanner.Bytes())
		hash.Write([]byte{'\n'})
		if err := take(line); err != nil {
			return err
		}
	}
	return errors.Join(scanner.Err(), fault.New(fault.Corrupt, "it ends early"))
}

// Salvage passes on the lines that are still JSON. Nothing vouches for them.
func Salvage(r io.Reader, take func(Line) error) error {
	scanner := bufio.NewScanner(r)
	scanner.Buffer(nil, maxLine)
	for scanner.Scan() {
		var line Line
		if json.Unmarshal(scanner.Bytes(), &line) != nil {
			continue
		}
		if err := take(line); err != nil {
			return err
		}
	}
	return scanner.Err()
}
