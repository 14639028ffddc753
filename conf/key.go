package conf

import "strings"

// fold drops what does not matter in a key: letter case and separators.
func fold(key string) string {
	return strings.Map(func(r rune) rune {
		if strings.ContainsRune("-_. ", r) {
			return -1
		}
		return r
	}, strings.ToLower(key))
}

func (t table) find(key string) (setting, bool) {
	key = fold(key)
	for _, s := range t {
		if fold(s.name) == key {
			return s, true
		}
	}
	return setting{}, false
}

// suggest says what to write in place of an unknown key.
func (t table) suggest(key string) string {
	if s, ok := t.find(key[strings.LastIndex(key, ".")+1:]); ok {
		return s.name + " belongs above the first [section]"
	}
	key = fold(key)
	names := make([]string, len(t))
	best, nearest := "", min(len(key)/3, 3)+1
	for i, s := range t {
		names[i] = s.name
		if d := editDistance(key, fold(s.name)); d < nearest {
			best, nearest = s.name, d
		}
	}
	if best == "" {
		return "the settings are " + strings.Join(names, ", ")
	}
	return "did you mean " + best + "?"
}

// editDistance counts the insertions, deletions and changes from a to b.
func editDistance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0] = i + 1
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
