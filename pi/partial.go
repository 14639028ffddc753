package pi

import (
	"context"
	"strings"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/core/ranges"
	"github.com/gleaner-grid/gleaner/internal/store"
)

// parsePart reads an offset and a length, of which -1 means to the end.
func parsePart(offsetText, lengthText string) (ranges.Range, error) {
	offset, err := ranges.ParseOffset(offsetText)
	if err != nil || lengthText == "-1" {
		return ranges.Range{Start: offset, End: core.MaxFileSize}, err
	}
	length, err := ranges.ParseOffset(lengthText)
	return ranges.Range{Start: offset, End: min(core.MaxFileSize, offset+length)}, err
}

func (s *session) extendedRetrieve(ctx context.Context, arg string) reply {
	fields := strings.SplitN(arg, " ", 4)
	if len(fields) < 4 || upperASCII(fields[0]) != "P" {
		return s.badArgument("expected ERET P OFFSET LENGTH PATH")
	}
	part, err := parsePart(fields[1], fields[2])
	if err != nil {
		return s.refuse(err)
	}
	return s.withPath(fields[3], func(p core.Path) reply { return s.download(ctx, p, part) })
}

func (s *session) extendedStore(ctx context.Context, arg string) reply {
	fields := strings.SplitN(arg, " ", 3)
	if len(fields) < 3 || upperASCII(fields[0]) != "A" {
		return s.badArgument("expected ESTO A OFFSET PATH")
	}
	offset, err := ranges.ParseOffset(fields[1])
	if err != nil {
		return s.refuse(err)
	}
	return s.withPath(fields[2], func(p core.Path) reply {
		return s.upload(ctx, p, store.Intent{Kind: store.Patch, Offset: offset})
	})
}

// withAddress makes GET or PUT (GFD.47) of RETR or STOR: the same, with the
// data address in the command. The path is not escaped, so it is read from the right.
func withAddress(run handler) handler {
	return func(s *session, ctx context.Context, arg string) reply {
		name, named := strings.CutPrefix(strings.TrimSuffix(arg, ";"), "path=")
		if !named {
			return s.badArgument("expected path=PATH; and then pasv; or port=ADDRESS;")
		}
		var err error
		last := strings.LastIndexByte(name, ';')
		if option := name[last+1:]; last >= 0 && option == "pasv" {
			name = name[:last]
			if err = s.checkNotation(commas); err == nil {
				s.nextPassive.delayedReply = commas
			}
		} else if text, ok := strings.CutPrefix(option, "port="); last >= 0 && ok {
			name, err = name[:last], s.setTarget(parseHostPort, text)
		}
		if err == nil && name == "" {
			err = fault.New(fault.Invalid, "the path is empty")
		}
		if err != nil {
			return s.refuse(err)
		}
		defer func() { s.nextPassive.delayedReply = none }()
		return run(s, ctx, name)
	}
}
