// Hands a Python behaviour's utility, posted by pPyBehaviors, to the IvP helm's solver.
// findfix/messages/helm.py describes both messages.

#include <cmath>
#include <cstdlib>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "FunctionEncoder.h"
#include "IvPBehavior.h"
#include "MBUtils.h"

namespace {

const size_t kMaxPieces = 100000;
const char kSilent[] = "no utility from pPyBehaviors";
const char kMalformed[] = "malformed utility from pPyBehaviors";

std::vector<std::string> split(const std::string& text, char separator) {
  std::vector<std::string> parts;
  size_t start = 0;
  for (size_t end; (end = text.find(separator, start)) != std::string::npos; start = end + 1)
    parts.push_back(text.substr(start, end - start));
  parts.push_back(text.substr(start));
  return parts;
}

bool readNumber(const std::string& text, double& number) {
  char* end = nullptr;
  number = std::strtod(text.c_str(), &end);
  return !text.empty() && *end == '\0' && std::isfinite(number);
}

// The solver trusts its pieces, so each index is checked against the domain here.
IvPBox* readPiece(const std::string& text, const IvPDomain& domain, const std::vector<int>& slots) {
  const size_t dims = slots.size();
  const std::vector<std::string> parts = split(text, ':');
  if (parts.size() != 3 * dims + 1) return nullptr;
  std::vector<double> numbers(parts.size());
  for (size_t i = 0; i < parts.size(); i++)
    if (!readNumber(parts[i], numbers[i]) || std::fabs(numbers[i]) > 1e12) return nullptr;

  std::unique_ptr<IvPBox> box(new IvPBox(dims, 1));
  for (size_t d = 0; d < dims; d++) {
    const double first = numbers[2 * d], last = numbers[2 * d + 1];
    if (first < 0 || last < first || last >= domain.getVarPoints(slots[d])) return nullptr;
    box->setPTS(slots[d], static_cast<int>(first), static_cast<int>(last));
    box->wt(slots[d]) = numbers[2 * dims + d];
  }
  box->wt(dims) = numbers.back();
  return box.release();
}

IvPFunction* makeFunction(std::vector<std::unique_ptr<IvPBox>>& boxes, const IvPDomain& domain) {
  PDMap* map = new PDMap(boxes.size(), domain, 1);
  for (size_t i = 0; i < boxes.size(); i++) map->bx(i) = boxes[i].release();
  map->setGelBox();
  map->updateGrid();
  return new IvPFunction(map);
}

IvPFunction* readFunction(const std::string& variables, const std::string& pieces,
                          const IvPDomain& whole) {
  const std::vector<std::string> names = split(variables, ':');
  IvPDomain domain;
  for (unsigned int i = 0; i < whole.size(); i++)
    if (vectorContains(names, whole.getVarName(i)))
      domain.addDomain(whole.getVarName(i), whole.getVarLow(i), whole.getVarHigh(i),
                       whole.getVarPoints(i));
  if (domain.size() != names.size()) return nullptr;
  std::vector<int> slots;
  for (const std::string& name : names) slots.push_back(domain.getIndex(name));

  const std::vector<std::string> rows = split(pieces, '|');
  if (rows.size() > kMaxPieces) return nullptr;
  std::vector<std::unique_ptr<IvPBox>> boxes;
  double covered = 0;
  for (const std::string& row : rows) {
    boxes.emplace_back(readPiece(row, domain, slots));
    if (!boxes.back()) return nullptr;
    double points = 1;
    for (size_t d = 0; d < slots.size(); d++)
      points *= boxes.back()->pt(d, 1) - boxes.back()->pt(d, 0) + 1;
    covered += points;
  }
  if (covered != domain.getTotalPts()) return nullptr;

  return makeFunction(boxes, domain);
}

// MOOS-IvP's viewers draw nothing for three variables, and take course to come before speed.
// So they are given a copy in that order, sliced at the depth that the function likes best.
IvPFunction* forViewers(IvPFunction& function) {
  PDMap& whole = *function.getPDMap();
  const IvPDomain all = whole.getDomain();
  const int dims = all.size(), depth = dims > 1 ? all.getIndex("depth") : -1;
  const IvPBox* best = whole.bx(0);
  for (int i = 1; i < whole.size(); i++)
    if (whole.bx(i)->maxVal() > best->maxVal()) best = whole.bx(i);
  const int index = depth < 0 ? 0 : best->pt(depth, best->wt(depth) > 0);

  std::vector<int> kept;
  for (int d = 0; d < dims; d++)
    if (d != depth) kept.insert(all.getVarName(d) == "course" ? kept.begin() : kept.end(), d);
  IvPDomain domain;
  for (int d : kept) domain.addDomain(all, all.getVarName(d));
  std::vector<std::unique_ptr<IvPBox>> boxes;
  for (int i = 0; i < whole.size(); i++) {
    const IvPBox& box = *whole.bx(i);
    if (depth >= 0 && (index < box.pt(depth, 0) || index > box.pt(depth, 1))) continue;
    boxes.emplace_back(new IvPBox(kept.size(), 1));
    for (size_t d = 0; d < kept.size(); d++) {
      boxes.back()->setPTS(d, box.pt(kept[d], 0), box.pt(kept[d], 1));
      boxes.back()->wt(d) = box.wt(kept[d]);
    }
    boxes.back()->wt(kept.size()) = box.wt(dims) + (depth < 0 ? 0 : index * box.wt(depth));
  }
  return makeFunction(boxes, domain);
}

}  // namespace

class BHV_Python : public IvPBehavior {
 public:
  explicit BHV_Python(IvPDomain domain) : IvPBehavior(domain) {
    m_domain = domain;
    // What postDrawing posts takes the place of the helm's own copy of the function.
    IvPBehavior::setParam("post_mapping", "BHV_IPF,silent");
    IvPBehavior::setParam("post_mapping", "PYBHV_IPF,BHV_IPF");
  }

  // Keys that the helm does not know belong to the Python class, and pPyBehaviors checks them.
  bool setParam(std::string key, std::string value) override {
    if (IvPBehavior::setParam(key, value)) return true;
    key = findReplace(tolower(key), "_", "");
    if (key == "pythontimeouts") return setPosDoubleOnString(m_timeout_s, value);
    const std::vector<std::string> helm_keys = {
        "condition", "pwt",      "priwt",      "priority",     "duration", "nostarve",  "endflag",
        "runflag",   "idleflag", "activeflag", "inactiveflag", "name",     "descriptor"};
    return !vectorContains(helm_keys, key);
  }

  void onHelmStart() override {
    addInfoVars(utilityVariable() + ",NAV_X,NAV_Y,NAV_HEADING,NAV_SPEED", "no_warning");
  }

  // $[OSX] and its like are only as fresh as each behaviour keeps them.
  std::string expandMacros(std::string text) override {
    if (m_info_buffer) {
      bool is_known = false;
      m_osx = m_info_buffer->dQuery("NAV_X", is_known);
      m_osy = m_info_buffer->dQuery("NAV_Y", is_known);
      m_osh = m_info_buffer->dQuery("NAV_HEADING", is_known);
      m_osv = m_info_buffer->dQuery("NAV_SPEED", is_known);
    }
    return IvPBehavior::expandMacros(text);
  }

  void onEveryState(std::string state) override {
    if (state != "running") {
      m_running_since_s = -1;
      m_last.clear();
      m_has_released = false;
      warn("");
    }
    postState(state);
  }

  void onCompleteState() override { postState("completed"); }

  IvPFunction* onRunState() override {
    const double now_s = getBufferCurrTime();
    if (m_running_since_s < 0) m_running_since_s = now_s;

    std::map<std::string, std::string> fields;
    for (std::string field : split(getBufferStringVal(utilityVariable()), ',')) {
      const std::string key = biteStringX(field, '=');
      fields[key] = field;
    }
    // A time warp does not speed up Python, so the timeout counts real seconds.
    double time_s = 0, warp = 1;
    const double timeout_s = m_timeout_s * (readNumber(fields["warp"], warp) ? warp : 1);
    if (!readNumber(fields["time"], time_s) || std::fabs(now_s - time_s) > timeout_s) {
      if (now_s - m_running_since_s > timeout_s) warn(kSilent);
      m_last.clear();
      return nullptr;
    }
    if (fields["completed"] == uintToString(m_run)) setComplete("");

    // Flags take effect an iteration late. So the last utility stands for one more, with the
    // inactive flags already out, and whatever they start leaves the helm no gap.
    if (fields.count("pieces")) {
      if (m_has_released) postFlags("activeflags", true);
      m_has_released = false;
      if (!m_inactive_flags.empty()) m_last = fields;
    } else {
      m_has_released = !m_last.empty();
      if (m_has_released) postFlags("inactiveflags", true);
      fields = m_last;
      m_last.clear();
    }

    IvPFunction* function = nullptr;
    if (fields.count("pieces")) function = readFunction(fields["vars"], fields["pieces"], m_domain);
    warn(fields.count("pieces") && !function ? kMalformed : "");
    if (function) function->setPWT(m_priority_wt);
    if (function && m_priority_wt > 0) postDrawing(*function);
    return function;
  }

 protected:
  // Also reached when a duration runs out, which starts a perpetual behaviour afresh too.
  void setComplete(std::string post_mortem) override {
    if (m_perpetual) m_run++;
    IvPBehavior::setComplete(post_mortem);
  }

 private:
  std::string utilityVariable() const { return "PYBHV_UTILITY_" + toupper(m_descriptor); }

  void postState(const std::string& state) {
    std::string text = "name=" + m_descriptor + ",state=" + state + ",run=" + uintToString(m_run);
    for (unsigned int i = 0; i < m_domain.size(); i++)
      text += (i ? "|" : ",domain=") + m_domain.getVarName(i) + ":" +
              doubleToStringX(m_domain.getVarLow(i), 6) + ":" +
              doubleToStringX(m_domain.getVarHigh(i), 6) + ":" +
              uintToString(m_domain.getVarPoints(i));
    postRepeatableMessage("PYBHV_STATE", text);
  }

  void postDrawing(IvPFunction& function) {
    const std::unique_ptr<IvPFunction> drawn(forViewers(function));
    drawn->setPWT(m_priority_wt);
    drawn->setContextStr(uintToString(m_helm_iter) + ":" + m_descriptor);
    postMessage("PYBHV_IPF", IvPFunctionToString(drawn.get()));
  }

  void warn(const std::string& warning) {
    if (warning == m_warning) return;
    postRetractWMessage(m_warning);
    postWMessage(warning);
    m_warning = warning;
  }

  double m_timeout_s = 3.0;
  double m_running_since_s = -1;
  unsigned int m_run = 0;
  std::string m_warning;
  std::map<std::string, std::string> m_last;
  bool m_has_released = false;
};

extern "C" IvPBehavior* createBehavior(std::string, IvPDomain domain) {
  return new BHV_Python(domain);
}
