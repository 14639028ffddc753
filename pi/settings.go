package pi

import (
	"context"
	"strconv"
	"strings"

	"github.com/gleaner-grid/gleaner/internal/fault"
	"github.com/gleaner-grid/gleaner/internal/ranges"
)

// maxStreams bounds the parallelism of a download. A client that asks for more
// gets this many.
const maxStreams = 64

func (s *session) setType(_ context.Context, arg string) reply {
	switch strings.Join(strings.Fields(upperASCII(arg)), " ") {
	case "A", "A N":
		s.terms.ASCII = true
		return replyf(200, "Type is ASCII.")
	case "I", "L 8":
		s.terms.ASCII = false
		return replyf(200, "Type is binary.")
	}
	return s.unsupported("the types are I and A")
}

func (s *session) setMode(_ context.Context, arg string) reply {
	mode := upperASCII(strings.TrimSpace(arg))
	if mode != "S" && mode != "E" {
		return s.unsupported("the modes are S and E")
	}
	s.terms.Blocks = mode == "E"
	s.channel.Disconnect()
	return replyf(200, "Mode is %s.", mode)
}

func (s *session) setStructure(_ context.Context, arg string) reply {
	if upperASCII(strings.TrimSpace(arg)) != "F" {
		return s.unsupported("the only structure is F")
	}
	return replyf(200, "Structure is file.")
}

func (s *session) allocate(_ context.Context, arg string) reply {
	size, _, _ := strings.Cut(arg, " ") // a record size may follow
	announced, err := ranges.ParseOffset(size)
	s.next.announced = announced
	return s.outcome(err, replyf(200, "Expecting %d bytes.", announced))
}

func (s *session) restart(_ context.Context, arg string) reply {
	if !strings.Contains(arg, "-") {
		arg = "0-" + arg
	}
	var err error
	s.next.done, err = ranges.Parse(arg)
	return s.outcome(err, replyf(350, "Restart noted; send the transfer command."))
}

func (s *session) setOption(_ context.Context, arg string) reply {
	name, value, _ := strings.Cut(arg, " ")
	switch upperASCII(name) {
	case "UTF8", "UTF-8":
		return replyf(200, "Names are kept byte for byte, so UTF-8 is always on.")
	case "MLST":
		return s.selectFacts(value)
	case "RETR":
		return s.outcome(s.setRetrieveOptions(value), replyf(200, "Options noted."))
	}
	return s.badArgument("there are no such options")
}

func (s *session) setRetrieveOptions(options string) error {
	terms := s.terms
	for option := range strings.FieldsFuncSeq(options, func(r rune) bool { return r == ';' }) {
		name, value, _ := strings.Cut(strings.TrimSpace(option), "=")
		switch upperASCII(name) {
		case "":
		case "PARALLELISM":
			starting, _, _ := strings.Cut(value, ",")
			streams, err := strconv.Atoi(starting)
			if err != nil || streams < 1 {
				return fault.New(fault.Invalid, "expected Parallelism=N,N,N; with N at least 1")
			}
			terms.Streams = min(streams, maxStreams)
		default:
			return fault.New(fault.Invalid, "the option of RETR is Parallelism")
		}
	}
	s.terms = terms
	return nil
}
