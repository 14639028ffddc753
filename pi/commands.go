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
	// interruptible keeps reading the control connection while the command runs,
	// to notice ABOR, STAT, NOOP or the client's going away.
	interruptible
	// dataChannel marks a transfer. What REST, ALLO and SCKS set applies to it, and is then forgotten.
	dataChannel
	// longLine lets the line be up to maxLongLine.
	longLine

	onFile    = loggedIn | argument
	transfers = loggedIn | interruptible | dataChannel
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
		"AUTH": {run: (*session).negotiate, needs: argument, feature: offerTLS},
		"ADAT": {run: (*session).exchange, needs: argument | longLine},
		"ENC":  {run: (*session).unexpectedlyWrapped, needs: longLine},
		"MIC":  {run: (*session).unexpectedlyWrapped, needs: longLine},
		"PBSZ": {run: (*session).setProtectionBuffer, needs: argument, feature: "PBSZ"},
		"PROT": {run: (*session).setProtection, needs: argument, feature: "PROT"},
		"DCAU": {run: (*session).setDataAuthentication, needs: loggedIn | argument, feature: "DCAU"},
		"DCSC": {run: (*session).setDataCredential, needs: loggedIn | argument | longLine, feature: "DCSC P,D"},

		"SITE": {run: (*session).site, needs: loggedIn | argument},
		"ACCT": {run: always(replyf(202, "No account is needed."))},
		"QUIT": {run: (*session).quit},
		"NOOP": {run: always(noopReply())},
		"SYST": {run: always(replyf(215, "UNIX Type: L8"))},
		"FEAT": {run: (*session).features},
		"HELP": {run: (*session).help},
		"OPTS": {run: (*session).setOption, needs: argument, feature: "UTF8"},
		"STAT": {run: (*session).status, needs: loggedIn},
		"ABOR": {run: (*session).abort, needs: loggedIn},

		"TYPE": {run: (*session).setType, needs: loggedIn | argument},
		"MODE": {run: (*session).setMode, needs: loggedIn | argument, feature: "PARALLEL"},
		"STRU": {run: (*session).setStructure, needs: loggedIn | argument},
		"ALLO": {run: (*session).allocate, needs: loggedIn | argument},
		"SBUF": {run: (*session).setBuffer, needs: loggedIn | argument, feature: "SBUF"},
		"SCKS": {run: (*session).expectChecksum, needs: loggedIn | argument, feature: "SCKS"},
		"REST": {run: (*session).restart, needs: loggedIn | argument | longLine, feature: "REST STREAM"},

		"PASV": {run: (*session).passive, needs: loggedIn, feature: "PASV AllowDelayed;"},
		"EPSV": {run: (*session).extendedPassive, needs: loggedIn, feature: "EPSV"},
		"SPAS": {run: (*session).stripedPassive, needs: loggedIn, feature: "SPAS"},
		"PRET": {run: (*session).prepare, needs: loggedIn | argument, feature: "PRET"},
		"PORT": {run: (*session).port, needs: loggedIn | argument},
		"EPRT": {run: (*session).extendedPort, needs: loggedIn | argument, feature: "EPRT"},
		"SPOR": {run: (*session).stripedPort, needs: loggedIn | argument, feature: "SPOR"},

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
		"MFMT": {run: (*session).setModTime, needs: onFile, feature: "MFMT"},
		"CKSM": {run: (*session).checksum, needs: onFile | interruptible, feature: "CKSM " + algorithmList(",", "")},
		"HASH": {run: (*session).hash, needs: onFile | interruptible},
		"MLSC": {run: onPath((*session).listOnControl), needs: loggedIn, feature: "MLSC"},
		"MLST": {run: onPath((*session).describe), needs: loggedIn},

		"LIST": {run: (*session).listLong, needs: transfers},
		"NLST": {run: (*session).listNames, needs: transfers},
		"MLSD": {run: onPath((*session).listFacts), needs: transfers},
		"RETR": {run: onPath((*session).retrieve), needs: movesFile},
		"STOR": {run: onPath((*session).store), needs: movesFile},
		"APPE": {run: onPath((*session).appendTo), needs: movesFile},
		"ERET": {run: (*session).extendedRetrieve, needs: movesFile, feature: "ERET"},
		"ESTO": {run: (*session).extendedStore, needs: movesFile, feature: "ESTO"},
		// FEAT leaves out GETPUT, with which Globus clients would neither stripe nor pipeline.
		"GET": {run: withAddress(onPath((*session).retrieve)), needs: movesFile},
		"PUT": {run: withAddress(onPath((*session).store)), needs: movesFile},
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
	// A transfer uses up s.next even if it is refused, and an unreadable line may have been a transfer.
	if cmd.needs&dataChannel != 0 || req.defect != wellFormed {
		defer func() { s.next = nextTransfer{} }()
	}
	switch {
	case req.defect == unprotected:
		return replyf(533, "After GSSAPI every command must be wrapped in ENC or MIC.")
	case req.defect == tampered:
		s.closed = true
		return replyf(535, "The command failed its security check.")
	case req.defect == overlong || (len(req.verb)+len(req.arg) > maxLine && cmd.needs&longLine == 0):
		return replyf(500, "Line too long: most commands may have %d bytes.", maxLine)
	case !known:
		return replyf(500, "Unknown command; HELP lists them.")
	case cmd.needs&loggedIn != 0 && s.user == nil:
		return replyf(530, "Log in with USER and PASS first.")
	}
	if refusal, allowed := s.checkLogin(ctx, req.verb); !allowed {
		return refusal
	}
	switch {
	case cmd.needs&argument != 0 && req.arg == "":
		return s.badArgument("%s needs an argument", req.verb)
	case cmd.needs&interruptible != 0:
		s.terms.Asked = req.came
		return s.watch(ctx, cmd.run, req)
	}
	return cmd.run(s, ctx, req.arg)
}

func (s *session) features(context.Context, string) reply {
	s.withheldTLS = !s.shouldOfferTLS()
	lines := []string{"MLST " + s.offeredFacts(), "HASH " + algorithmList(";", s.algorithm)}
	for _, cmd := range s.commands {
		if s.offers(cmd.feature) {
			lines = append(lines, cmd.feature)
		}
	}
	slices.Sort(lines)
	return reply{code: 211, text: "Features:", body: lines}
}

func (s *session) offers(feature string) bool {
	switch feature {
	case offerTLS:
		return !s.withheldTLS
	case "PRET":
		// lftp, which asks before it logs in, puts the front end's address in
		// place of any other on loopback.
		return s.user != nil || !s.client.IsLoopback()
	}
	return feature != ""
}

func (s *session) help(context.Context, string) reply { return helpReply(s.commands) }

func helpReply(commands commandTable) reply {
	r := reply{code: 214, text: "Commands:"}
	for row := range slices.Chunk(slices.Sorted(maps.Keys(commands)), 12) {
		r.body = append(r.body, strings.Join(row, " "))
	}
	return r
}

// abort answers ABOR. A transfer that ABOR interrupted has already sent its own reply.
func (s *session) abort(context.Context, string) reply {
	s.next = nextTransfer{}
	return replyf(226, "No transfer is in progress.")
}

func (s *session) quit(context.Context, string) reply {
	s.closed = true
	return replyf(221, "Goodbye.")
}
