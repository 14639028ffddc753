package goapi

import (
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/gleaner-grid/gleaner/internal/testbed"
)

// load returns the packages of a module that a program outside it may import.
func load(b *testbed.Bed, tree, module string) (packages []*types.Package) {
	compiled := map[string]string{}
	for line := range strings.Lines(b.Tool(tree, "go", "list", "-export", "-deps", "-f", `{{if ne .Name "main"}}{{.ImportPath}} {{.Export}}{{end}}`, "./...")) {
		if path, file, _ := strings.Cut(strings.TrimSpace(line), " "); file != "" {
			compiled[path] = file
		}
	}
	loader := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) { return os.Open(compiled[path]) })
	for path := range compiled {
		if strings.HasPrefix(path, module+"/") && !isInternal(path) {
			loaded, err := loader.Import(path)
			b.Must(err)
			packages = append(packages, loaded)
		}
	}
	return packages
}

func isInternal(path string) bool { return slices.Contains(strings.Split(path, "/"), "internal") }

// anyMember stands for the methods that an interface may not gain, because outsiders implement it.
const anyMember = "*"

// surface is what a program outside a module can use of it.
type surface struct {
	module string
	// names are like ./client.Open and ./client.File.Read. One that is false is there, but not held.
	names map[string]bool
	// reached has the types of which an outsider can have a value. One that is true is part of the client library.
	reached map[*types.TypeName]bool
	// returned has the types that some function or method returns.
	returned map[*types.TypeName]bool
	grew     bool
}

func surfaceOf(module string, packages []*types.Package) *surface {
	s := &surface{module: module, names: map[string]bool{}, reached: map[*types.TypeName]bool{}, returned: map[*types.TypeName]bool{}}
	var exported []types.Object
	for _, p := range packages {
		for _, name := range p.Scope().Names() {
			if object := p.Scope().Lookup(name); object.Exported() {
				exported = append(exported, object)
				s.noteResults(object)
			}
		}
	}
	for s.grew = true; s.grew; {
		s.grew = false
		for _, object := range exported {
			inClient := strings.HasPrefix(object.Pkg().Path()+"/", module+"/client/")
			_, isType := object.(*types.TypeName)
			if inClient || !isType || s.standsAlone(object.Type()) {
				s.consider(s.nameOf(object), object.Type(), inClient)
			}
		}
		for reached, inClient := range s.reached {
			s.considerMembers(reached, inClient)
		}
	}
	return s
}

var receiverMarks = regexp.MustCompile(`[(*)]|\[.*\]|,.*`)

// holds takes what apidiff puts before a colon: ./p.Name, ./p.(*Type).Method or "package PATH".
func (s *surface) holds(subject string) bool {
	if path, isPackage := strings.CutPrefix(subject, "package "+s.module); isPackage {
		for name, held := range s.names {
			if held && strings.HasPrefix(name, "."+path+".") {
				return true
			}
		}
		return false
	}
	name := receiverMarks.ReplaceAllString(subject, "")
	if held, known := s.names[name]; known {
		return held
	}
	return s.names[name[:strings.LastIndex(name, ".")+1]+anyMember]
}

func (s *surface) nameOf(object types.Object) string {
	return "." + strings.TrimPrefix(object.Pkg().Path(), s.module) + "." + object.Name()
}

// consider holds a name if it can be used, and then reaches the types in its signature.
func (s *surface) consider(name string, t types.Type, inClient bool) {
	usable := inClient || s.isPublic(t) && s.canSupplyArguments(t)
	if s.names[name] = s.names[name] || usable; !usable {
		return
	}
	for _, named := range s.typesIn(t) {
		if was, known := s.reached[named]; !known || inClient && !was {
			s.reached[named], s.grew = inClient, true
		}
	}
}

func (s *surface) considerMembers(named *types.TypeName, inClient bool) {
	name, t := s.nameOf(named), named.Type()
	s.names[name] = true
	for _, field := range fieldsOf(t) {
		if field.Exported() {
			s.consider(name+"."+field.Name(), field.Type(), inClient)
		}
	}
	for _, method := range methodsOf(t) {
		s.consider(name+"."+method.Name(), method.Type(), inClient)
		for _, receiver := range s.typesIn(method.Signature().Recv().Type()) { // apidiff names a promoted method by its own type
			s.consider(s.nameOf(receiver)+"."+method.Name(), method.Type(), inClient)
		}
	}
	switch t.Underlying().(type) {
	case *types.Struct:
	case *types.Interface:
		s.names[name+"."+anyMember] = inClient || s.isPublic(t.Underlying())
	default:
		s.consider(name, t.Underlying(), inClient)
	}
}

func (s *surface) noteResults(object types.Object) {
	for _, function := range append(methodsOf(object.Type()), asFunctions(object)...) {
		for _, named := range s.typesIn(function.Signature().Results()) {
			s.returned[named] = true
		}
	}
}

func asFunctions(object types.Object) []*types.Func {
	if function, ok := object.(*types.Func); ok {
		return []*types.Func{function}
	}
	return nil
}

// isPublic looks inside named functions and interfaces, since their definition is their signature.
func (s *surface) isPublic(t types.Type) bool {
	seen := map[*types.TypeName]bool{}
	for due := s.typesIn(t); len(due) > 0; due = due[1:] {
		named := due[0]
		if isInternal(named.Pkg().Path()) {
			return false
		}
		switch definition := named.Type().Underlying(); definition.(type) {
		case *types.Signature, *types.Interface:
			if !seen[named] {
				seen[named], due = true, append(due, s.typesIn(definition)...)
			}
		}
	}
	return true
}

// needsConstructor is true of a struct whose hidden fields only the module can fill.
func (s *surface) needsConstructor(t types.Type) bool {
	named, ok := types.Unalias(t).(*types.Named)
	return ok && s.returned[named.Obj()] && slices.ContainsFunc(fieldsOf(t), func(field *types.Var) bool { return !field.Exported() })
}

// standsAlone is true of a type that an outsider can use with no help from a function.
func (s *surface) standsAlone(t types.Type) bool {
	return s.isPublic(t.Underlying()) && !s.needsConstructor(t)
}

func (s *surface) canSupplyArguments(t types.Type) bool {
	function, ok := t.(*types.Signature)
	return !ok || !slices.ContainsFunc(s.typesIn(function.Params()), func(named *types.TypeName) bool {
		_, reached := s.reached[named]
		return !reached && s.needsConstructor(named.Type())
	})
}

// typesIn returns the module's own types that are named where t is written out.
func (s *surface) typesIn(t types.Type) (found []*types.TypeName) {
	var parts []types.Type
	switch t := types.Unalias(t).(type) {
	case *types.Named:
		if p := t.Obj().Pkg(); p != nil && strings.HasPrefix(p.Path(), s.module+"/") {
			found = append(found, t.Obj())
		}
		parts = slices.Collect(t.TypeArgs().Types())
	case *types.Map:
		parts = []types.Type{t.Key(), t.Elem()}
	case interface{ Elem() types.Type }:
		parts = []types.Type{t.Elem()}
	case *types.Signature:
		parts = []types.Type{t.Params(), t.Results()}
	case *types.Tuple:
		for variable := range t.Variables() {
			parts = append(parts, variable.Type())
		}
	case *types.Struct:
		for field := range t.Fields() {
			if field.Exported() {
				parts = append(parts, field.Type())
			}
		}
	case *types.Interface:
		for method := range t.Methods() {
			parts = append(parts, method.Type())
		}
	}
	for _, part := range parts {
		found = append(found, s.typesIn(part)...)
	}
	return found
}

// fieldsOf includes the fields of structs that are embedded by value.
func fieldsOf(t types.Type) (fields []*types.Var) {
	if structure, ok := t.Underlying().(*types.Struct); ok {
		for field := range structure.Fields() {
			if fields = append(fields, field); field.Embedded() {
				fields = append(fields, fieldsOf(field.Type())...)
			}
		}
	}
	return fields
}

// methodsOf returns the exported methods of t, or of a pointer to it.
func methodsOf(t types.Type) (methods []*types.Func) {
	if !types.IsInterface(t) {
		t = types.NewPointer(t)
	}
	for selection := range types.NewMethodSet(t).Methods() {
		if selection.Obj().Exported() {
			methods = append(methods, asFunctions(selection.Obj())...)
		}
	}
	return methods
}
