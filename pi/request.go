package pi

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"strings"
	"time"
)

const (
	// maxLine has room for two paths. Commands that carry lists or
	// certificates may be up to maxLongLine.
	maxLine     = 9 << 10
	maxLongLine = 256 << 10
	// maxSkipped bounds what is read of an overlong line in search of its end.
	maxSkipped = 16 << 20
)

// request is one command line.
type request struct {
	verb, arg string
	// A line with a defect has no verb.
	defect defect
	came   time.Time
}

// defect is why a line could not be read as a command.
type defect uint8

const (
	wellFormed defect = iota
	overlong
	// unprotected and tampered are possible after a GSI handshake.
	unprotected
	tampered
)

// parseRequest splits a line at its first space. The argument is kept byte for
// byte, since a name may begin or end with spaces.
func parseRequest(line []byte) request {
	line = bytes.TrimSuffix(bytes.TrimSuffix(line, []byte("\n")), []byte("\r"))
	// Telnet's "interrupt process" and "synch" may come before ABOR or STAT.
	for len(line) > 0 && (line[0] == 0xff || line[0] == 0xf4 || line[0] == 0xf2) {
		line = line[1:]
	}
	verb, arg, _ := strings.Cut(string(line), " ")
	return request{verb: upperASCII(verb), arg: arg, came: time.Now()}
}

// upperASCII converts only ASCII letters to upper case: "ſ" is not "S".
func upperASCII(s string) string {
	upper := []byte(s)
	for i, b := range upper {
		if 'a' <= b && b <= 'z' {
			upper[i] = b - 'a' + 'A'
		}
	}
	return string(upper)
}

type lineReader struct {
	source *bufio.Reader
	// skipping is set in the rest of an overlong line, which is refused as soon
	// as it passes the limit.
	skipping bool
}

func (r *lineReader) next() (request, error) {
	var line []byte
	for skipped := 0; skipped < maxSkipped; {
		part, err := r.source.ReadSlice('\n')
		if err != nil && !errors.Is(err, bufio.ErrBufferFull) {
			return request{}, err
		}
		ended := err == nil
		if r.skipping {
			r.skipping, skipped = !ended, skipped+len(part)
			continue
		}
		line = append(line, part...)
		if len(line) > maxLongLine {
			r.skipping = !ended
			return request{defect: overlong}, nil
		}
		if ended {
			return parseRequest(line), nil
		}
	}
	return request{}, io.ErrUnexpectedEOF
}
