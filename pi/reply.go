package pi

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/text/visible"
)

type replyCode int

// localError answers an error that has no row in refusals.
const localError replyCode = 451

// reply is one answer. With a body it has several lines, and ends with "End".
type reply struct {
	code replyCode
	text string
	body []string
}

func replyf(code replyCode, format string, args ...any) reply {
	return reply{code: code, text: fmt.Sprintf(format, args...)}
}

// givesPathBack says whether a program reads from the reply a path that it has
// itself named, and so needs its very bytes: PWD, MKD, MLST, MFMT and HASH.
func (r reply) givesPathBack() bool {
	return r.code == 257 || r.code == 250 && r.body != nil || r.code == 213 && r.body == nil
}

// String cannot be made to hold a line that reads as another reply, nor, in
// words for people, anything that a terminal would act on.
func (r reply) String() string {
	oneLine := func(text string) string {
		text = strings.NewReplacer("\r", " ", "\n", " ").Replace(text)
		if r.givesPathBack() {
			return text
		}
		return visible.Text(text)
	}
	code := strconv.Itoa(int(r.code))
	if r.body == nil {
		return code + " " + oneLine(r.text) + "\r\n"
	}
	var text strings.Builder
	text.WriteString(code + "-" + oneLine(r.text) + "\r\n")
	for _, line := range r.body {
		text.WriteString(" " + oneLine(line) + "\r\n")
	}
	text.WriteString(code + " End.\r\n")
	return text.String()
}

// refusal is how a kind of fault is put to clients. gfal2 and ARC choose an
// errno by searching the text for these phrases, so no reply repeats a path,
// and no outage uses any of them.
type refusal struct {
	code replyCode
	text string
	// plain refusals say nothing more.
	plain bool
}

var refusals = map[fault.Kind]refusal{
	fault.NotFound:        {550, "No such file or directory", true},
	fault.Exists:          {550, "File exists", true},
	fault.Permission:      {550, "Permission denied", false},
	fault.NotDir:          {550, "Not a directory", true},
	fault.IsDir:           {550, "Is a directory", true},
	fault.NotEmpty:        {550, "Directory not empty: an entry exists", true},
	fault.BadName:         {553, "Name not allowed", false},
	fault.Invalid:         {501, "Bad argument", false},
	fault.Unsupported:     {504, "Operation not supported", false},
	fault.Sequence:        {503, "Bad sequence of commands", false},
	fault.Unauthenticated: {530, "Login incorrect", false},
	fault.Full:            {452, "No space left (disk quota exceeded)", false},
	fault.Limit:           {552, "Limit exceeded", false},
	fault.Quota:           {552, "Disk quota exceeded", false},
	fault.Mismatch:        {550, "Checksum mismatch", false},
	fault.Unavailable:     {451, "Temporarily unavailable", false},
	fault.Pending:         {450, "Being recalled", false},
	fault.Corrupt:         {451, "Damaged data", false},
	fault.Conflict:        {450, "Changed meanwhile", false},
	fault.BadResume:       {554, "Cannot resume", false},
	fault.NoConnection:    {425, "No data connection", false},
	fault.Interrupted:     {426, "Transfer failed", false},
}

// refuse turns an error into its reply.
func (s *session) refuse(err error) reply {
	r, known := refusals[fault.KindOf(err)]
	if !known {
		s.log.Error().Err(err).Msg("a command failed unexpectedly")
		return replyf(localError, "Local error; the server's log has the cause.")
	}
	detail := strings.TrimPrefix(strings.TrimPrefix(fault.Message(err), r.text), ": ")
	if r.plain || detail == "" {
		return replyf(r.code, "%s.", r.text)
	}
	if !strings.HasSuffix(detail, "?") {
		detail += "."
	}
	return replyf(r.code, "%s: %s", r.text, detail)
}

// outcome returns the success reply if err is nil, and otherwise the refusal for err.
func (s *session) outcome(err error, success reply) reply {
	if err != nil {
		return s.refuse(err)
	}
	return success
}

func (s *session) badArgument(format string, args ...any) reply {
	return s.refuse(fault.New(fault.Invalid, format, args...))
}

func (s *session) unsupported(why string) reply {
	return s.refuse(fault.New(fault.Unsupported, "%s", why))
}
