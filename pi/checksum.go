package pi

import (
	"context"
	"strings"

	"github.com/gleaner-grid/gleaner/internal/chunk/checksum"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/ranges"
)

// checksum is GridFTP's CKSM.
func (s *session) checksum(ctx context.Context, arg string) reply {
	fields := strings.SplitN(arg, " ", 4)
	if len(fields) < 4 {
		return s.badArgument("expected CKSM ALGORITHM OFFSET LENGTH PATH")
	}
	algorithm, err := checksum.ParseAlgorithm(fields[0])
	if err != nil {
		return s.refuse(err)
	}
	part, err := parsePart(fields[1], fields[2])
	if err != nil {
		return s.refuse(err)
	}
	return s.withPath(fields[3], func(p core.Path) reply {
		value, _, err := s.opts.Gateway.Checksum(ctx, *s.user, p, algorithm, part)
		return s.outcome(err, replyf(213, "%x", value))
	})
}

// expectChecksum is SCKS, which the next upload must match.
func (s *session) expectChecksum(_ context.Context, arg string) reply {
	name, value, _ := strings.Cut(arg, " ")
	algorithm, err := checksum.ParseAlgorithm(name)
	if err != nil {
		return s.refuse(err)
	}
	digest, err := checksum.ParseDigest(algorithm, strings.TrimSpace(value))
	if err == nil {
		s.next.expected = &digest
	}
	return s.outcome(err, replyf(200, "Checksum noted."))
}

// hash is plain FTP's HASH. Its range includes the last byte.
func (s *session) hash(ctx context.Context, arg string) reply {
	return s.withPath(arg, func(p core.Path) reply {
		value, size, err := s.opts.Gateway.Checksum(ctx, *s.user, p, s.algorithm, ranges.Range{End: core.MaxFileSize})
		return s.outcome(err, replyf(213, "%s 0-%d %x %s", s.algorithm, max(0, size-1), value, arg))
	})
}

func (s *session) selectHash(name string) reply {
	if name != "" {
		algorithm, err := checksum.ParseAlgorithm(name)
		if err != nil {
			return s.badArgument("FEAT lists the algorithms")
		}
		s.algorithm = algorithm
	}
	return replyf(200, "%s", s.algorithm)
}

// algorithmList lists the checksum algorithms, with a star after the selected one.
func algorithmList(separator string, selected checksum.Algorithm) string {
	var names []string
	for _, a := range checksum.Algorithms() {
		if a == selected {
			a += "*"
		}
		names = append(names, string(a))
	}
	return strings.Join(names, separator)
}
