package pi

import (
	"context"
	"strconv"
	"strings"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/core/ranges"
)

const (
	// A client that asks for more streams, or a larger socket buffer, gets these.
	maxStreams = 64
	maxBuffer  = 256 * core.MiB

	// Smaller blocks are rounded up. Receivers go by offsets, so they do not mind.
	minStripeBlock = core.KiB
)

func (s *session) setType(_ context.Context, arg string) reply {
	switch strings.Join(strings.Fields(upperASCII(arg)), " ") {
	case "A", "A N":
		s.terms.ASCII, s.hasSetType = true, true
		return replyf(200, "Type is ASCII.")
	case "I", "L 8":
		s.terms.ASCII, s.hasSetType = false, true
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
	s.next.skipped, err = ranges.Parse(arg)
	return s.outcome(err, replyf(350, "Restart noted; send the transfer command."))
}

func (s *session) setOption(_ context.Context, arg string) reply {
	name, value, _ := strings.Cut(arg, " ")
	switch upperASCII(name) {
	case "UTF8", "UTF-8":
		return replyf(200, "Names are kept byte for byte, so UTF-8 is always on.")
	case "MLST":
		return s.selectFacts(value)
	case "HASH":
		return s.selectHash(value)
	case "PASV":
		return s.setPassiveOptions(value)
	case "RETR":
		return s.outcome(s.setRetrieveOptions(value), replyf(200, "Options noted."))
	}
	return s.badArgument("there are no such options")
}

func (s *session) setPassiveOptions(options string) reply {
	switch strings.TrimSuffix(upperASCII(options), ";") {
	case "ALLOWDELAYED=1":
		s.nextPassive.delay = true
	case "ALLOWDELAYED=0":
		s.nextPassive.delay = false
	default:
		return s.badArgument("expected AllowDelayed=1; or AllowDelayed=0;")
	}
	return replyf(200, "Options noted.")
}

func (s *session) setBuffer(_ context.Context, arg string) reply {
	size, err := ranges.ParseOffset(arg)
	if err == nil {
		s.terms.Buffer = min(size, maxBuffer)
	}
	return s.outcome(err, replyf(200, "Buffer size noted."))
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
		case "STRIPELAYOUT":
			layout := upperASCII(value)
			terms.Layout.Partitioned = layout == "PARTITIONED"
			if !terms.Layout.Partitioned && layout != "BLOCKED" {
				return fault.New(fault.Invalid, "the layouts are Blocked and Partitioned")
			}
		case "BLOCKSIZE":
			var err error
			if terms.Layout.Block, err = ranges.ParseOffset(value); err != nil || terms.Layout.Block == 0 {
				return fault.New(fault.Invalid, "BlockSize is a number of bytes, at least 1")
			}
			terms.Layout.Block = max(minStripeBlock, terms.Layout.Block)
		default:
			return fault.New(fault.Invalid, "the options of RETR are Parallelism, StripeLayout and BlockSize")
		}
	}
	s.terms = terms
	return nil
}
