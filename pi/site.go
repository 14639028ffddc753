package pi

import (
	"context"
	"strconv"
	"strings"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

func newSiteTable() commandTable {
	return commandTable{
		"HELP":         {run: func(s *session, _ context.Context, _ string) reply { return helpReply(s.siteCommands) }},
		"CLIENTINFO":   {run: (*session).noteClient},
		"CHMOD":        {run: change(parseMode), needs: argument},
		"CHGRP":        {run: change(parseGroup), needs: argument},
		"CHOWN":        {run: change(parseOwner), needs: argument},
		"UTIME":        {run: (*session).setTimes, needs: argument},
		"USAGE":        {run: (*session).usage},
		"SETNETSTACK":  {run: (*session).setStack},
		"SETDISKSTACK": {run: (*session).setStack},
	}
}

func (s *session) site(ctx context.Context, arg string) reply {
	req := parseRequest([]byte(arg))
	cmd, known := s.siteCommands[req.verb]
	switch {
	case !known:
		return replyf(500, "Operation not supported: SITE HELP lists the SITE commands.")
	case cmd.needs&argument != 0 && req.arg == "":
		return s.badArgument("SITE %s needs an argument", req.verb)
	}
	return cmd.run(s, ctx, req.arg)
}

// noteClient hears from every client built on Globus's library. Those rely on
// RFC 959's first type, ASCII, and send TYPE only to change it.
func (s *session) noteClient(_ context.Context, info string) reply {
	s.log.Debug().Str("info", info).Msg("client")
	s.terms.Grid, s.terms.ASCII = true, s.terms.ASCII || !s.hasSetType
	return replyf(250, "OK.")
}

// setStack takes only "default", which gfal2 sends before a bulk copy.
func (s *session) setStack(_ context.Context, stack string) reply {
	if !strings.EqualFold(strings.TrimSpace(stack), "default") {
		return s.unsupported("there is only the default stack")
	}
	s.channel.Disconnect()
	return replyf(250, "OK.")
}

func (s *session) usage(ctx context.Context, _ string) reply {
	used, free, err := s.opts.Gateway.Space(ctx, *s.user)
	return s.outcome(err, replyf(250, "USAGE %d FREE %d TOTAL %d", used, free, used+free))
}

// change makes a command of the form VALUE PATH.
func change(parse func(string) (core.Attributes, error)) handler {
	return func(s *session, ctx context.Context, arg string) reply {
		value, name, _ := strings.Cut(arg, " ")
		attributes, err := parse(value)
		if err == nil && name == "" {
			err = fault.New(fault.Invalid, "a path must follow")
		}
		if err != nil {
			return s.refuse(err)
		}
		return s.withPath(name, func(p core.Path) reply {
			return s.outcome(s.opts.Gateway.SetAttributes(ctx, *s.user, p, attributes), replyf(200, "Changed."))
		})
	}
}

func parseMode(text string) (core.Attributes, error) {
	bits, err := strconv.ParseUint(text, 8, 12)
	if err != nil {
		return core.Attributes{}, fault.New(fault.Invalid, "expected a mode in octal, such as 0644")
	}
	return core.Attributes{Mode: new(core.Mode(bits))}, nil
}

func parseGroup(text string) (core.Attributes, error) {
	return core.Attributes{Group: new(core.GroupName(text))}, nil
}

func parseOwner(text string) (core.Attributes, error) {
	return core.Attributes{Owner: new(core.UserName(text))}, nil
}

func parseTime(text string) (core.Attributes, error) {
	when, err := time.Parse(timeLayout, text)
	if err != nil {
		return core.Attributes{}, fault.New(fault.Invalid, "expected a time in UTC as YYYYMMDDhhmmss")
	}
	return core.Attributes{ModTime: &when}, nil
}

// setTimes takes Globus's form, TIME PATH, and lftp's, PATH ACCESSED MODIFIED CREATED UTC.
func (s *session) setTimes(ctx context.Context, arg string) reply {
	if words := strings.Split(arg, " "); len(words) > 4 && words[len(words)-1] == "UTC" {
		arg = words[len(words)-3] + " " + strings.Join(words[:len(words)-4], " ")
	}
	return change(parseTime)(s, ctx, arg)
}

// setModTime is MFMT.
func (s *session) setModTime(ctx context.Context, arg string) reply {
	if r := change(parseTime)(s, ctx, arg); r.code != 200 {
		return r
	}
	when, name, _ := strings.Cut(arg, " ")
	return replyf(213, "Modify=%s; %s", when, name)
}
