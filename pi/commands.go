package pi

import (
	"context"
	"maps"
	"slices"
	"strings"
)

type handler func(s *session, ctx context.Context, arg string) reply

// needs says when a command is allowed, and how it is run.
type needs uint8

const (
	loggedIn needs = 1 << iota
	argument
	// watching has the control connection read while the command runs, for
	// ABOR, STAT, NOOP or the client's going away.
	watching
	// longLine lets the line be up to maxLongLine.
	longLine

	onFile    = loggedIn | argument
	transfers = loggedIn | watching
	movesFile = transfers | argument
)

type command struct {
	run   handler
	needs needs
	// feature is the line that FEAT lists, if any.
	feature string
}

type commandTable map[string]command

func newCommandTable() commandTable {
	t := commandTable{
		"USER": {run: (*session).takeName, needs: argument},
		"PASS": {run: (*session).takePassword},
		"ACCT": {run: always(replyf(202, "No account is needed."))},
		"QUIT": {run: (*session).quit},
		"NOOP": {run: always(noopReply())},
		"SYST": {run: always(replyf(215, "UNIX Type: L8"))},
		"FEAT": {run: (*session).features},
		"HELP": {run: (*session).help},
		"OPTS": {run: (*session).setOption, needs: argument, feature: "UTF8"},
		"STAT": {run: (*session).status, needs: loggedIn},
		"ABOR": {run: always(replyf(226, "No transfer is in progress.")), needs: loggedIn},

		"TYPE": {run: (*session).setType, needs: loggedIn | argument},
		"MODE": {run: (*session).setMode, needs: loggedIn | argument, feature: "PARALLEL"},
		"STRU": {run: (*session).setStructure, needs: loggedIn | argument},
		"ALLO": {run: (*session).allocate, needs: loggedIn | argument},
		"REST": {run: (*session).restart, needs: loggedIn | argument | longLine, feature: "REST STREAM"},

		"PASV": {run: (*session).passive, needs: loggedIn},
		"EPSV": {run: (*session).extendedPassive, needs: loggedIn, feature: "EPSV"},
		"PORT": {run: (*session).port, needs: loggedIn | argument},
		"EPRT": {run: (*session).extendedPort, needs: loggedIn | argument, feature: "EPRT"},

		"PWD":  {run: (*session).printDir, needs: loggedIn},
		"CWD":  {run: (*session).changeDir, needs: onFile, feature: "TVFS"},
		"CDUP": {run: (*session).changeToParent, needs: loggedIn},
		"MKD":  {run: onPath((*session).makeDir), needs: onFile},
		"RMD":  {run: onPath((*session).removeDir), needs: onFile},
		"DELE": {run: onPath((*session).deleteFile), needs: onFile},
		"RNFR": {run: onPath((*session).renameFromPath), needs: onFile},
		"RNTO": {run: onPath((*session).renameToPath), needs: onFile},
		"SIZE": {run: onPath((*session).size), needs: onFile, feature: "SIZE"},
		"MDTM": {run: onPath((*session).modTime), needs: onFile, feature: "MDTM"},
		"MLST": {run: onPath((*session).describe), needs: loggedIn},

		"LIST": {run: (*session).listLong, needs: transfers},
		"NLST": {run: (*session).listNames, needs: transfers},
		"MLSD": {run: onPath((*session).listFacts), needs: transfers},
		"RETR": {run: onPath((*session).retrieve), needs: movesFile},
		"STOR": {run: onPath((*session).store), needs: movesFile},
		"APPE": {run: onPath((*session).appendTo), needs: movesFile},
	}
	// RFC 775's names, which some clients still send.
	for old, current := range map[string]string{"XPWD": "PWD", "XCWD": "CWD", "XCUP": "CDUP", "XMKD": "MKD", "XRMD": "RMD"} {
		t[old] = command{run: t[current].run, needs: t[current].needs}
	}
	return t
}

func always(r reply) handler { return func(*session, context.Context, string) reply { return r } }

func noopReply() reply { return replyf(200, "OK.") }

func (s *session) execute(ctx context.Context, req request) reply {
	if req.verb != "RNTO" {
		s.renameFrom = ""
	}
	cmd, known := s.commands[req.verb]
	switch {
	case req.overlong || (len(req.verb)+len(req.arg) > maxLine && cmd.needs&longLine == 0):
		return replyf(500, "Line too long: most commands may have %d bytes.", maxLine)
	case !known:
		return replyf(500, "Unknown command; HELP lists them.")
	case cmd.needs&loggedIn != 0 && s.user == nil:
		return replyf(530, "Log in with USER and PASS first.")
	case cmd.needs&argument != 0 && req.arg == "":
		return s.badArgument("%s needs an argument", req.verb)
	case cmd.needs&watching != 0:
		return s.watch(ctx, cmd.run, req.arg)
	}
	return cmd.run(s, ctx, req.arg)
}

func (s *session) features(context.Context, string) reply {
	lines := []string{"MLST " + s.offeredFacts()}
	for _, cmd := range s.commands {
		if cmd.feature != "" {
			lines = append(lines, cmd.feature)
		}
	}
	slices.Sort(lines)
	return reply{code: 211, text: "Features:", body: lines}
}

func (s *session) help(context.Context, string) reply { return helpReply(s.commands) }

func helpReply(commands commandTable) reply {
	r := reply{code: 214, text: "Commands:"}
	for row := range slices.Chunk(slices.Sorted(maps.Keys(commands)), 12) {
		r.body = append(r.body, strings.Join(row, " "))
	}
	return r
}

func (s *session) quit(context.Context, string) reply {
	s.closed = true
	return replyf(221, "Goodbye.")
}
