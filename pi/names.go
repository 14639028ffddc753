package pi

import (
	"context"
	"strings"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// quoted writes a path as RFC 959's reply 257 wants it.
func quoted(p core.Path) string { return `"` + strings.ReplaceAll(string(p), `"`, `""`) + `"` }

func (s *session) printDir(context.Context, string) reply {
	return replyf(257, "%s is the working directory.", quoted(s.dir))
}

func (s *session) changeDir(ctx context.Context, arg string) reply {
	if arg == ".." {
		return s.changeToParent(ctx, "")
	}
	return onPath((*session).enter)(s, ctx, arg)
}

// changeToParent stays at the root, as on Unix: clients climb until nothing changes.
func (s *session) changeToParent(ctx context.Context, _ string) reply {
	return s.enter(ctx, s.dir.Dir())
}

func (s *session) enter(ctx context.Context, p core.Path) reply {
	entry, err := s.opts.Gateway.Stat(ctx, *s.user, p)
	if err == nil && !entry.IsDir {
		err = fault.New(fault.NotDir, "only a directory can be entered")
	}
	if err == nil {
		// Looking up any name in it shows whether it may be searched.
		if _, searchErr := s.opts.Gateway.Stat(ctx, *s.user, p.Child("-")); fault.Is(searchErr, fault.Permission) {
			return s.refuse(searchErr)
		}
		s.dir = p
	}
	return s.outcome(err, replyf(250, "Directory changed."))
}

func (s *session) makeDir(ctx context.Context, p core.Path) reply {
	return s.outcome(s.opts.Gateway.Mkdir(ctx, *s.user, p), replyf(257, "%s created.", quoted(p)))
}

func (s *session) removeDir(ctx context.Context, p core.Path) reply {
	return s.outcome(s.opts.Gateway.Rmdir(ctx, *s.user, p), replyf(250, "Directory removed."))
}

func (s *session) deleteFile(ctx context.Context, p core.Path) reply {
	return s.outcome(s.opts.Gateway.Delete(ctx, *s.user, p), replyf(250, "File deleted."))
}

func (s *session) renameFromPath(ctx context.Context, p core.Path) reply {
	_, err := s.opts.Gateway.Stat(ctx, *s.user, p)
	if err == nil {
		s.renameFrom = p
	}
	return s.outcome(err, replyf(350, "Send RNTO."))
}

func (s *session) renameToPath(ctx context.Context, to core.Path) reply {
	from := s.renameFrom
	s.renameFrom = ""
	if from == "" {
		return s.refuse(fault.New(fault.Sequence, "send RNFR first"))
	}
	return s.outcome(s.opts.Gateway.Rename(ctx, *s.user, from, to), replyf(250, "Renamed."))
}

func (s *session) size(ctx context.Context, p core.Path) reply {
	length, partial, err := s.opts.Gateway.Length(ctx, *s.user, p)
	s.lastSize.path = ""
	if partial || fault.Is(err, fault.NotFound) {
		s.lastSize.path, s.lastSize.length = p, length
	}
	return s.outcome(err, replyf(213, "%d", length))
}

func (s *session) modTime(ctx context.Context, p core.Path) reply {
	entry, err := s.opts.Gateway.Stat(ctx, *s.user, p)
	return s.outcome(err, replyf(213, "%s", entry.ModTime.UTC().Format(timeLayout)))
}
