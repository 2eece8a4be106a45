package topology

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/michord/michord/internal/formats/table"
)

const jsonShape = `use {"source": {"target": rtt}}`

// jsonMember is a key of a JSON object, and its value.
type jsonMember struct {
	key   string
	value json.RawMessage
	line  int // on which the value begins
}

func (m jsonMember) isObject() bool { return m.value[0] == '{' }

// members lists an object in the file's order, which a map would lose along
// with the line numbers. It returns nothing for any other value.
func (m jsonMember) members() ([]jsonMember, error) {
	if !m.isObject() {
		return nil, nil
	}
	d := json.NewDecoder(bytes.NewReader(m.value))
	if _, err := d.Token(); err != nil {
		return nil, err
	}
	var list []jsonMember
	var value json.RawMessage
	for line, counted := m.line, 0; d.More(); {
		key, err := d.Token()
		if err != nil {
			return nil, err
		}
		if err := d.Decode(&value); err != nil {
			return nil, err
		}
		start := int(d.InputOffset()) - len(value)
		line, counted = line+countLineEnds(m.value[counted:start]), start
		if len(list) == maxNodes {
			return nil, fmt.Errorf("line %d: there are more than %d nodes, which is the limit", line, maxNodes)
		}
		name, _ := key.(string) // a key always is one
		list = append(list, jsonMember{key: strings.TrimSpace(name), value: m.value[start : start+len(value)], line: line})
	}
	return list, nil
}

// countLineEnds counts the line ends in text from [table.TidyJSON], which are all LF.
func countLineEnds(text []byte) int { return bytes.Count(text, []byte("\n")) }

func readJSON(r io.Reader, b *builder) error {
	root, err := parseJSON(r)
	if err != nil {
		return err
	}
	sources, err := unwrap(root, b)
	if err != nil {
		return err
	}
	// Nodes are numbered in the order of the sources, as the rows of a square are.
	for i, source := range sources {
		if !source.isObject() {
			return fmt.Errorf("line %d: %.40q does not map targets to RTTs: %s", source.line, source.key, jsonShape)
		}
		if at, err := b.node(source.key, source.line); err != nil {
			return err
		} else if at != i {
			return fmt.Errorf("line %d: the source %.40q appears twice", source.line, source.key)
		}
	}
	for from, source := range sources {
		targets, err := source.members()
		if err != nil {
			return err
		}
		for _, target := range targets {
			if err := addJSONValue(b, from, target); err != nil {
				return err
			}
		}
	}
	// {"alice": {"age": 30}, "bob": {"age": 40}} has the right shape, but is not a matrix.
	if len(sources) > 1 && len(b.measurements) > 0 && !slices.ContainsFunc(b.measurements, func(r measurement) bool { return int(r.to) < len(sources) }) {
		return fmt.Errorf("line %d: no source is also a target, so this is not a latency matrix: %s", sources[0].line, jsonShape)
	}
	return nil
}

func parseJSON(r io.Reader) (jsonMember, error) {
	text, err := io.ReadAll(table.TidyJSON(r))
	if err != nil {
		return jsonMember{}, err
	}
	value := bytes.TrimSpace(text)
	root := jsonMember{line: 1 + countLineEnds(text[:bytes.Index(text, value)]), value: value}
	if !json.Valid(root.value) {
		err := json.Unmarshal(root.value, new(json.RawMessage))
		line := root.line
		if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
			line += countLineEnds(root.value[:max(0, syntax.Offset-1)])
		}
		return jsonMember{}, fmt.Errorf("line %d: the JSON is malformed or cut short: %w", line, err)
	}
	if !root.isObject() {
		return jsonMember{}, fmt.Errorf("line %d: the JSON is an array: %s", root.line, jsonShape)
	}
	return root, nil
}

// unwrap returns the sources. They are the members of the root or, if one of those is an
// object of objects, the members of that wrapper. The wrapper's siblings are then metadata.
func unwrap(root jsonMember, b *builder) ([]jsonMember, error) {
	top, err := root.members()
	if err != nil {
		return nil, err
	}
	var sources []jsonMember
	var wrapper jsonMember
	for _, m := range top {
		inner, err := m.members()
		if err != nil {
			return nil, err
		}
		if len(inner) == 0 || slices.ContainsFunc(inner, func(i jsonMember) bool { return !i.isObject() }) {
			continue
		}
		if sources != nil {
			return nil, fmt.Errorf("line %d: either %.40q or %.40q could hold the matrix: %s, under one key at most", m.line, wrapper.key, m.key, jsonShape)
		}
		wrapper, sources = m, inner
	}
	if sources == nil {
		return top, nil
	}
	b.statedUnit = unitOfHeading(wrapper.key)
	for _, m := range top {
		if key := strings.ToLower(m.key); key == "unit" || key == "units" {
			stateUnit(m, b)
		}
	}
	return sources, nil
}

func stateUnit(m jsonMember, b *builder) {
	var text string
	if json.Unmarshal(m.value, &text) != nil || strings.TrimSpace(text) == "" {
		return
	}
	if unit := unitOfCell(text); unit != "" {
		b.statedUnit = unit
	} else {
		b.unitErr = fmt.Errorf("line %d: the unit %.40q is unknown: use s, ms or us, or give --unit", m.line, text)
	}
}

func addJSONValue(b *builder, from int, target jsonMember) error {
	to, err := b.node(target.key, target.line)
	if err != nil {
		return err
	}
	text := string(target.value)
	if v, err := strconv.ParseFloat(text, 64); err == nil {
		return b.add(from, to, table.Number{Value: v}, target.line)
	}
	if text[0] == '"' {
		if err := json.Unmarshal(target.value, &text); err != nil {
			return err
		}
	}
	return b.addCell(from, to, strings.TrimSpace(text), target.line)
}
