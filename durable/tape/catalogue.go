package tape

import (
	"bufio"
	"context"
	"errors"
	"io"
	"os"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/gleaner-grid/gleaner/durable/backend"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// Stat and List give the present as each object's time. The commands do not
// tell it, and what looks new is never cleaned up for its age.
func (s *store) Stat(ctx context.Context, name string) (backend.Object, error) {
	err := backend.CheckName(name)
	var size core.Bytes
	switch {
	case err != nil:
	case s.size.given():
		size, err = s.askSize(ctx, s.others, name)
	case backend.IsData(name):
		err = fault.New(fault.Unsupported, "objects on tape cannot be looked up: give a size command in the tape settings")
	default:
		size, err = s.measure(ctx, name)
	}
	if err != nil {
		return backend.Object{}, err
	}
	return backend.Object{Name: name, Size: size, ModTime: time.Now()}, nil
}

func (s *store) measure(ctx context.Context, name string) (core.Bytes, error) {
	file, size, release, err := s.open(ctx, name)
	if err != nil {
		return 0, err
	}
	defer release()
	return size, file.Close()
}

func (s *store) askSize(ctx context.Context, slots *semaphore.Weighted, name string) (core.Bytes, error) {
	var out tail
	if err := s.runIn(ctx, slots, s.size, call{name: name, stdout: &out}); err != nil {
		return 0, err
	}
	size, _, err := parseLine("size", strings.TrimSpace(string(out)))
	return size, err
}

// parseLine splits a line into a length and what follows the blanks after it.
func parseLine(verb, line string) (core.Bytes, string, error) {
	digits, rest := strings.TrimLeft(line, " \t"), ""
	if at := strings.IndexAny(digits, " \t"); at >= 0 {
		digits, rest = digits[:at], strings.TrimLeft(digits[at:], " \t")
	}
	size, err := strconv.ParseUint(digits, 10, 63)
	if err != nil {
		return 0, "", fault.Wrap(fault.Unavailable, err, "the tape %s command printed a line that does not start with a length in bytes: correct the command", verb)
	}
	return core.Bytes(size), rest, nil
}

// List lets the command finish first, so that fn sees nothing of a listing that failed.
func (s *store) List(ctx context.Context, prefix string, fn func(backend.Object) error) error {
	if !s.list.given() {
		return fault.New(fault.Unsupported, "objects on tape cannot be listed: give a list command in the tape settings")
	}
	out, err := os.OpenFile(s.spoolName(), os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return localFailure(err)
	}
	defer os.Remove(out.Name())
	defer out.Close()
	switch err := s.runIn(ctx, s.others, s.list, call{name: prefix, stdout: out}); {
	case fault.Is(err, fault.NotFound):
		return nil
	case err != nil:
		return err
	}
	lines := bufio.NewScanner(io.NewSectionReader(out, 0, int64(core.MaxFileSize)))
	for lines.Scan() && ctx.Err() == nil {
		if strings.TrimSpace(lines.Text()) == "" {
			continue
		}
		size, name, err := parseLine("list", lines.Text())
		if err == nil && name == "" {
			err = fault.New(fault.Unavailable, "the tape list command printed a length with no name after it: correct the command")
		}
		if err == nil && strings.HasPrefix(name, prefix) && backend.CheckName(name) == nil {
			err = fn(backend.Object{Name: name, Size: size, ModTime: time.Now()})
		}
		if err != nil {
			return err
		}
	}
	if err := lines.Err(); err != nil {
		return errors.Join(fault.New(fault.Unavailable, "the tape list command's output cannot be read: it must print one object a line"), err)
	}
	return ctx.Err()
}
