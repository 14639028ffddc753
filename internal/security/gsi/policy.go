package gsi

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"
)

// signingPolicy is a HASH.signing_policy file: the names an authority may issue.
type signingPolicy []policyEntry

// policyEntry is the rule for one authority. Its name and patterns are in the
// form that Subject.key returns, so that they can be compared as strings.
type policyEntry struct {
	authority       string
	maySign         bool
	allowed, banned []string
}

// parseSigningPolicy reads triples of words, such as
//
//	access_id_CA   X509    '/O=Grid/CN=Authority'
//	pos_rights     globus  CA:sign
//	cond_subjects  globus  '"/O=Grid/*" "/O=Other/*"'
func parseSigningPolicy(data []byte) (signingPolicy, error) {
	words, err := policyWords(string(plainText(data)))
	if err != nil {
		return nil, err
	}
	var policy signingPolicy
	for rule := range slices.Chunk(words, 3) {
		keyword := strings.ToLower(rule[0])
		if len(rule) < 3 {
			return nil, fmt.Errorf("%q needs two words after it", rule[0])
		}
		if keyword == "access_id_ca" {
			policy = append(policy, policyEntry{authority: Subject(strings.Trim(rule[2], `"`)).key()})
			continue
		}
		if len(policy) == 0 {
			return nil, fmt.Errorf("%q comes before access_id_CA", rule[0])
		}
		switch entry := &policy[len(policy)-1]; keyword {
		case "pos_rights", "neg_rights":
			if strings.EqualFold(rule[2], "CA:sign") {
				entry.maySign = keyword == "pos_rights"
			}
		case "cond_subjects":
			entry.allowed = append(entry.allowed, patterns(rule[2])...)
		case "cond_banned_subjects":
			entry.banned = append(entry.banned, patterns(rule[2])...)
		default:
			return nil, fmt.Errorf("unknown keyword %q", rule[0])
		}
	}
	if len(policy) == 0 {
		return nil, errors.New("no access_id_CA in it")
	}
	return policy, nil
}

// policyWords drops comments and single quotes, and keeps double quotes.
func policyWords(text string) ([]string, error) {
	var words []string
	for {
		text = strings.TrimLeftFunc(text, unicode.IsSpace)
		if text == "" {
			return words, nil
		}
		switch text[0] {
		case '#':
			_, text, _ = strings.Cut(text, "\n")
		case '\'', '"':
			end := closingQuote(text)
			if end < 0 {
				line, _, _ := strings.Cut(text, "\n")
				return nil, fmt.Errorf("the quote at %q is not closed", line)
			}
			words = append(words, strings.Trim(text[:end+1], "'"))
			text = text[end+1:]
		default:
			end := strings.IndexFunc(text, unicode.IsSpace)
			if end < 0 {
				end = len(text)
			}
			words = append(words, text[:end])
			text = text[end:]
		}
	}
}

// closingQuote returns the index of the quote that closes text[0], or -1. It passes
// over an apostrophe inside a word or inside double quotes.
func closingQuote(text string) int {
	inner := false
	for i := 1; i < len(text); i++ {
		last := i+1 == len(text) || text[i+1] <= ' ' || text[i+1] == '#'
		if text[i] == text[0] && !inner && last {
			return i
		}
		if text[0] == '\'' && text[i] == '"' {
			inner = !inner
		}
	}
	return -1
}

func patterns(list string) []string {
	if !strings.Contains(list, `"`) {
		return []string{Subject(list).key()}
	}
	var keys []string
	for i, part := range strings.Split(list, `"`) {
		if i%2 == 1 {
			keys = append(keys, Subject(part).key())
		}
	}
	return keys
}

func (p signingPolicy) allows(authority, subject Subject) bool {
	authorityKey, subjectKey := authority.key(), subject.key()
	fits := func(pattern string) bool { return matches(pattern, subjectKey) }
	return slices.ContainsFunc(p, func(e policyEntry) bool {
		return e.authority == authorityKey && e.maySign &&
			slices.ContainsFunc(e.allowed, fits) && !slices.ContainsFunc(e.banned, fits)
	})
}

// matches reports whether s fits a pattern with * and ?. Unlike those of path.Match, they match a slash too.
func matches(pattern, s string) bool {
	// star is the index in pattern of the last *, and resume the index in s at which its match ends so far.
	p, i, star, resume := 0, 0, -1, 0
	for i < len(s) {
		switch {
		case p < len(pattern) && pattern[p] == '*':
			star, resume = p, i
			p++
		case p < len(pattern) && (pattern[p] == '?' || pattern[p] == s[i]):
			p, i = p+1, i+1
		case star >= 0:
			resume++
			p, i = star+1, resume
		default:
			return false
		}
	}
	return strings.Trim(pattern[p:], "*") == ""
}
