package gsi

import (
	"bytes"
	"errors"
	"io/fs"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/rs/zerolog"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/text/textfile"
)

// gridMap gives the names of each subject, by its key, in the order of the file.
type gridMap map[string][]core.UserName

// Map returns the user that subject logs in as: wanted, if the grid-mapfile
// allows it, or the subject's first name if wanted is empty. Its errors are
// fault.Unauthenticated.
func (s *Site) Map(subject Subject, wanted core.UserName) (core.UserName, error) {
	all, err := s.gridMaps.get(s.gridMapPath)
	if errors.Is(err, fs.ErrNotExist) {
		return "", refuse("%s is not mapped: the site has no grid-mapfile", subject)
	}
	if err != nil {
		return "", fault.Wrap(fault.Unauthenticated, err, "%s is not mapped: the site's grid-mapfile cannot be read", subject)
	}
	names := all[subject.key()]
	if len(names) == 0 {
		return "", refuse("%s is not mapped; ask the site to add it to the grid-mapfile", subject)
	}
	if wanted == "" {
		wanted = names[0]
	}
	if !slices.Contains(names, wanted) {
		return "", refuse("%s is not mapped to %q in the grid-mapfile", subject, wanted)
	}
	if wanted[0] == '.' {
		return "", refuse("%s is mapped to the pool account %q, and pool accounts are not offered; the grid-mapfile must name a user", subject, wanted)
	}
	return wanted, nil
}

func parseGridMap(data []byte, log zerolog.Logger) (gridMap, error) {
	text, err := textfile.Decode(data)
	if err != nil {
		if bytes.IndexByte(data, 0) >= 0 {
			return nil, err
		}
		// One line in a legacy code page must not lock everybody out.
		text = strings.TrimPrefix(string(data), "\ufeff")
	}
	all := gridMap{}
	number := 0
	for line := range strings.Lines(text) {
		number++
		line = strings.TrimSpace(line)
		if line == "" || line[0] == '#' {
			continue
		}
		subject, names, err := parseMapping(line)
		if err != nil {
			log.Warn().Int("line", number).Err(err).Msg("skipped a line of the grid-mapfile")
			continue
		}
		key := subject.key()
		all[key] = append(all[key], names...)
	}
	return all, nil
}

func parseMapping(line string) (Subject, []core.UserName, error) {
	if !utf8.ValidString(line) {
		return "", nil, errors.New(`it is not UTF-8; save the file as UTF-8, or write such bytes as \xHH`)
	}
	subject, rest, err := cutSubject(line)
	if err != nil {
		return "", nil, err
	}
	if !strings.HasPrefix(subject, "/") {
		return "", nil, errors.New(`it must start with a subject in plain double quotes, such as "/O=Grid/CN=Name"`)
	}
	rest, _, _ = strings.Cut(rest, "#")
	var names []core.UserName
	for part := range strings.SplitSeq(rest, ",") {
		words := strings.Fields(part)
		if len(words) > 1 && line[0] != '"' {
			return "", nil, errors.New("a subject with spaces needs double quotes")
		}
		for _, word := range words {
			if strings.ContainsAny(word, `"/=`) || strings.ContainsFunc(word, unicode.IsControl) {
				return "", nil, errors.New("what follows the subject is not a list of user names")
			}
			names = append(names, core.UserName(word))
		}
	}
	if len(names) == 0 {
		return "", nil, errors.New("no user name follows the subject")
	}
	return Subject(subject), names, nil
}

// cutSubject undoes \" and leaves other escapes to Subject.key.
func cutSubject(line string) (subject, rest string, err error) {
	if line[0] != '"' {
		subject = strings.Fields(line)[0]
		return subject, line[len(subject):], nil
	}
	var b strings.Builder
	for i := 1; i < len(line); i++ {
		if line[i] == '"' {
			return b.String(), line[i+1:], nil
		}
		if line[i] == '\\' && i+1 < len(line) {
			i++
			if line[i] != '"' {
				b.WriteByte('\\')
			}
		}
		b.WriteByte(line[i])
	}
	return "", "", errors.New("the subject's quote is not closed")
}
