package conf

import "slices"

// Anonymous says what a user with no account may do.
type Anonymous int

// The levels of anonymous access.
const (
	AnonymousOff Anonymous = iota
	AnonymousRead
	AnonymousWrite
)

var anonymousNames = []string{AnonymousOff: "off", AnonymousRead: "read", AnonymousWrite: "write"}

func (a Anonymous) String() string {
	if a < 0 || int(a) >= len(anonymousNames) {
		return "unknown"
	}
	return anonymousNames[a]
}

func anonymous(field *Anonymous) value {
	return parsed(field, "off|read|write", func(text string) (Anonymous, error) {
		name, err := oneOf(text, anonymousNames)
		return Anonymous(slices.Index(anonymousNames, name)), err
	})
}
