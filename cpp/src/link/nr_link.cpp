#include <array>
#include <string>
#include <string_view>

#include "link/codeword.hpp"
#include "model/validate.hpp"

namespace guss {
namespace {

struct NrScheme {
  int bits;
  double code_rate;     // times 1024
  double threshold_db;  // as .ci/outside/thresholds.py prints it
  std::string_view tables;
};

constexpr std::array<NrScheme, 47> kNrSchemes{{
    {2, 30, -10.77, "3"},    {2, 40, -9.56, "3"},     {2, 50, -8.58, "3"},
    {2, 64, -7.61, "3"},     {2, 78, -6.60, "3"},     {2, 99, -5.61, "3"},
    {2, 120, -4.81, "1234"}, {2, 157, -3.76, "13"},   {2, 193, -3.07, "1234"},
    {2, 251, -2.18, "13"},   {2, 308, -1.04, "123"},  {2, 379, -0.18, "13"},
    {2, 449, 0.77, "1234"},  {2, 526, 1.92, "13"},    {2, 602, 2.90, "123"},
    {2, 679, 3.62, "1"},     {4, 340, 3.76, "13"},    {4, 378, 4.66, "1234"},
    {4, 434, 5.22, "123"},   {4, 490, 6.42, "1234"},  {4, 553, 7.45, "123"},
    {4, 616, 8.39, "1234"},  {4, 658, 8.85, "12"},    {6, 438, 9.32, "13"},
    {6, 466, 10.14, "1234"}, {6, 517, 10.94, "1234"}, {6, 567, 12.12, "1234"},
    {6, 616, 12.95, "1234"}, {6, 666, 13.99, "1234"}, {6, 719, 14.62, "1234"},
    {6, 772, 15.80, "1234"}, {6, 822, 16.58, "124"},  {6, 873, 17.84, "124"},
    {6, 910, 18.31, "1"},    {6, 948, 20.21, "1"},    {8, 682.5, 18.60, "24"},
    {8, 711, 19.41, "24"},   {8, 754, 20.12, "24"},   {8, 797, 21.63, "24"},
    {8, 841, 22.36, "24"},   {8, 885, 23.99, "24"},   {8, 916.5, 24.49, "24"},
    {8, 948, 25.26, "24"},   {10, 805.5, 26.14, "4"}, {10, 853, 27.56, "4"},
    {10, 900.5, 28.94, "4"}, {10, 948, 30.71, "4"},
}};

}  // namespace

Link nr_link(int table) {
  require(table >= 1 && table <= 4, "the MCS table must be 1, 2, 3 or 4");
  Link link;
  for (const NrScheme& scheme : kNrSchemes) {
    if (scheme.tables.find(std::to_string(table)) == std::string_view::npos) continue;
    link.push_back({scheme.bits, scheme.code_rate / 1024.0, scheme.threshold_db});
  }
  return link;
}

void best_mcs(const Link& link, const double* sinr, std::size_t blocks, std::size_t streams,
              std::int64_t* mcs) {
  const McsTable table(link);
  for (std::size_t block = 0; block < blocks; ++block) {
    Codeword codeword(table);
    for (std::size_t i = 0; i < streams; ++i) codeword.add(sinr[(block * streams) + i]);
    const Index entry = codeword.best_entry(0, table.size() - 1);
    mcs[block] = entry < 0 ? -1 : table[entry].mcs;
  }
}

}  // namespace guss
