// Package conf holds Gleaner's settings. Each struct has one table, from which
// its flags, GLEANER_* variables, TOML keys and checks all derive: a new
// setting is one field and one row. A flag beats a variable, which beats the
// file. The package starts nothing, and reads no file but that one.
package conf
